"""`python -m gmac_cli` is `gmac`."""

from gmac_cli.main import main

if __name__ == "__main__":
    main()
