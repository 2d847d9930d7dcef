# Finds INN's headers and libraries, and defines INN::INN. Set INN_ROOT for an INN in an unusual
# place. The static libraries are preferred: the programs then need no library path.
set(inn_prefixes /usr /usr/local/news /opt/news)
find_path(INN_INCLUDE_DIR inn/storage.h PATHS ${inn_prefixes} PATH_SUFFIXES include)

foreach(name innstorage innhist inn)
    find_library(INN_${name}_LIBRARY NAMES lib${name}.a ${name}
        PATHS ${inn_prefixes} PATH_SUFFIXES lib/news lib64/news lib)
endforeach()

include(FindPackageHandleStandardArgs)
find_package_handle_standard_args(INN
    REQUIRED_VARS INN_INCLUDE_DIR INN_innstorage_LIBRARY INN_innhist_LIBRARY INN_inn_LIBRARY
    REASON_FAILURE_MESSAGE "Install inn2-dev, set INN_ROOT, or use ./run build.")

if(INN_FOUND AND NOT TARGET INN::INN)
    add_library(INN::INN INTERFACE IMPORTED)
    target_include_directories(INN::INN INTERFACE ${INN_INCLUDE_DIR})
    target_link_libraries(INN::INN INTERFACE
        ${INN_innhist_LIBRARY} ${INN_innstorage_LIBRARY} ${INN_inn_LIBRARY})
endif()
