// One path through the air, from a transmitter's samples to a receiver's. Called from radio.py.
#include <cmath>
#include <complex>
#include <vector>

namespace {

constexpr int TAPS = 16, PHASES = 1024;
constexpr double KAISER_BETA = 8;

typedef float Lanes __attribute__((vector_size(16), aligned(4), may_alias));

// A windowed sinc for each fraction of a sample. Each tap stands twice, for I and for Q.
const std::vector<float> BANK = [] {
    std::vector<float> bank;
    for (int phase = 0; phase <= PHASES; phase++)
        for (int tap = 0; tap < TAPS; tap++) {
            const double x = tap - (TAPS / 2 - 1) - double(phase) / PHASES, edge = x / (TAPS / 2);
            const double window = std::cyl_bessel_i(0, KAISER_BETA * std::sqrt(1 - edge * edge)) /
                                  std::cyl_bessel_i(0, KAISER_BETA);
            bank.insert(bank.end(), 2, window * (x ? std::sin(M_PI * x) / (M_PI * x) : 1));
        }
    return bank;
}();

}  // namespace

// Adds gain * exp(2 pi j (turns + k * turn_step)) * sent(position + k * step) to heard[k]. `sent`
// must reach TAPS / 2 samples past the positions on either side.
extern "C" void add_path(std::complex<float> *heard, long count, const float *sent, double position,
                         double step, double gain, double turns, double turn_step) {
    auto phasor = std::polar(gain, 2 * M_PI * turns);
    const auto rotation = std::polar(1.0, 2 * M_PI * turn_step);
    for (long k = 0; k < count; k++, phasor *= rotation) {
        const double at = position + k * step;
        const long whole = at;
        const float *taps = &BANK[2 * TAPS * long((at - whole) * PHASES + 0.5)];
        const float *near = sent + 2 * (whole - (TAPS / 2 - 1));
        Lanes sum = {};
        for (int i = 0; i < 2 * TAPS; i += 4)
            sum += *reinterpret_cast<const Lanes *>(taps + i) *
                   *reinterpret_cast<const Lanes *>(near + i);
        const std::complex<float> value(sum[0] + sum[2], sum[1] + sum[3]);
        heard[k] += std::complex<float>(phasor) * value;
    }
}
