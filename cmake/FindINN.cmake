# For the tests, which hold our readers against INN's: finds its headers and libraries, and defines
# INN::INN. Set INN_ROOT for an INN in an unusual place. The static libraries are preferred: the test
# programs then need no library path.
set(inn_prefixes /usr /usr/local/news /opt/news)
set(inn_places PATHS ${inn_prefixes} PATH_SUFFIXES lib/news lib64/news lib)
find_path(INN_INCLUDE_DIR inn/storage.h PATHS ${inn_prefixes} PATH_SUFFIXES include)
find_library(INN_inn_LIBRARY NAMES libinn.a inn NAMES_PER_DIR ${inn_places})
find_library(INN_innhist_LIBRARY NAMES libinnhist.a innhist NAMES_PER_DIR ${inn_places})
# Before 2.7 it is libstorage, which other software has too.
get_filename_component(inn_libraries "${INN_inn_LIBRARY}" DIRECTORY)
find_library(INN_innstorage_LIBRARY NAMES libinnstorage.a innstorage libstorage.a storage
    PATHS ${inn_libraries} NO_DEFAULT_PATH)

if(EXISTS "${INN_INCLUDE_DIR}/inn/version.h")
    file(STRINGS "${INN_INCLUDE_DIR}/inn/version.h" inn_lines
        REGEX "define +INN_VERSION_(MAJOR|MINOR|PATCH) ")
    string(REGEX MATCHALL "[0-9]+" inn_numbers "${inn_lines}")
    list(JOIN inn_numbers . INN_VERSION)
endif()

include(FindPackageHandleStandardArgs)
find_package_handle_standard_args(INN VERSION_VAR INN_VERSION
    REQUIRED_VARS INN_INCLUDE_DIR INN_innstorage_LIBRARY INN_innhist_LIBRARY INN_inn_LIBRARY
    REASON_FAILURE_MESSAGE "Install inn2-dev, set INN_ROOT, or use ./run build.")

if(INN_FOUND AND NOT TARGET INN::INN)
    add_library(INN::INN INTERFACE IMPORTED)
    target_include_directories(INN::INN INTERFACE ${INN_INCLUDE_DIR})
    target_link_libraries(INN::INN INTERFACE
        ${INN_innhist_LIBRARY} ${INN_innstorage_LIBRARY} ${INN_inn_LIBRARY})

    # From 2.8 on, history may be kept in SQLite.
    file(STRINGS "${INN_innhist_LIBRARY}" inn_uses_sqlite REGEX "sqlite3_open" LIMIT_COUNT 1)
    if(inn_uses_sqlite AND INN_innhist_LIBRARY MATCHES "\\.a$")
        find_package(SQLite3 REQUIRED)
        target_link_libraries(INN::INN INTERFACE SQLite::SQLite3)
    endif()
endif()
