# Finds the interpreter that GNU Radio belongs to, and where its modules go. Sets
#   PYTHON_EXECUTABLE  that interpreter, unless it is given
#   GR_NUMPY_VERSION   the NumPy that GNU Radio runs with
#   GR_PYTHON_DIR      the folder for modules under the prefix, unless it is given
#   VENV_SITE_DIR      the same under a virtual environment

function(ask_python variable code)
    execute_process(COMMAND "${PYTHON_EXECUTABLE}" -c "${code}" ${ARGN}
        OUTPUT_VARIABLE answer OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
    set(${variable} "${answer}" PARENT_SCOPE)
endfunction()

if(Python3_EXECUTABLE AND NOT PYTHON_EXECUTABLE)
    set(PYTHON_EXECUTABLE "${Python3_EXECUTABLE}")
endif()
find_program(GRCC grcc)
if(GRCC AND NOT PYTHON_EXECUTABLE)
    file(STRINGS "${GRCC}" first_line LIMIT_COUNT 1)
    if(first_line MATCHES "^#! *(/[^ ]*python[^ ]*)$")
        set(PYTHON_EXECUTABLE "${CMAKE_MATCH_1}")
    endif()
endif()
if(NOT PYTHON_EXECUTABLE)
    find_program(PYTHON_EXECUTABLE python3)
endif()

ask_python(gr_version "from gnuradio import gr; print(gr.version().lstrip('v'))")
if(NOT gr_version OR gr_version VERSION_LESS 3.10)
    message(FATAL_ERROR "${PYTHON_EXECUTABLE} does not import GNU Radio 3.10 or later; "
        "install it, or name its interpreter with -DPYTHON_EXECUTABLE=")
endif()
ask_python(GR_NUMPY_VERSION "import numpy; print(numpy.__version__)")
message(STATUS "GNU Radio ${gr_version} with NumPy ${GR_NUMPY_VERSION}: ${PYTHON_EXECUTABLE}")

# /usr/local for a distribution's interpreter, and the environment for conda's.
if(CMAKE_INSTALL_PREFIX_INITIALIZED_TO_DEFAULT)
    ask_python(prefix "import sysconfig; print(sysconfig.get_path('data'))")
    set_property(CACHE CMAKE_INSTALL_PREFIX PROPERTY VALUE "${prefix}")
endif()

ask_python(VENV_SITE_DIR "import sys; print('lib/python%d.%d/site-packages' % sys.version_info[:2])")
if(NOT GR_PYTHON_DIR)
    ask_python(GR_PYTHON_DIR [[
import os, site, sys
folders = [os.path.relpath(folder, sys.argv[1]) for folder in site.getsitepackages()]
print(next((folder for folder in folders if folder.startswith("lib")), sys.argv[2]))
]] "${CMAKE_INSTALL_PREFIX}" "${VENV_SITE_DIR}")
endif()
message(STATUS "Modules go in ${GR_PYTHON_DIR} under ${CMAKE_INSTALL_PREFIX}")
