# Hardening and link-time optimisation. Each is left to the packager's flags where those speak of it.
string(TOUPPER "${CMAKE_BUILD_TYPE}" kind)
set(compile_flags "${CMAKE_C_FLAGS} ${CMAKE_C_FLAGS_${kind}} $ENV{CPPFLAGS}")
set(link_flags "${CMAKE_EXE_LINKER_FLAGS} ${CMAKE_EXE_LINKER_FLAGS_${kind}}")

if(NOT DEFINED CMAKE_POSITION_INDEPENDENT_CODE AND NOT compile_flags MATCHES "-fno-(pie|PIE|pic|PIC)")
    set(CMAKE_POSITION_INDEPENDENT_CODE ON)
endif()
if(NOT compile_flags MATCHES "stack-protector")
    add_compile_options(-fstack-protector-strong)
endif()
if(NOT link_flags MATCHES "as-needed")
    add_link_options(LINKER:--as-needed)
endif()
if(NOT link_flags MATCHES "relro")
    add_link_options(LINKER:-z,relro)
endif()
if(NOT link_flags MATCHES "-z[, ]*(now|lazy)")
    add_link_options(LINKER:-z,now)
endif()

# CMake itself passes CPPFLAGS over.
separate_arguments(preprocessor_flags UNIX_COMMAND "$ENV{CPPFLAGS}")
add_compile_options(${preprocessor_flags})

if(NOT OUTFEED_SANITIZE AND NOT kind STREQUAL DEBUG)
    # Some compilers set a level of their own.
    if(NOT compile_flags MATCHES "_FORTIFY_SOURCE")
        include(CheckCSourceCompiles)
        set(CMAKE_REQUIRED_FLAGS -O2)
        check_c_source_compiles("char level[_FORTIFY_SOURCE - 2]; int main(void) { return 0; }"
            IS_FORTIFIED)
        unset(CMAKE_REQUIRED_FLAGS)
        if(NOT IS_FORTIFIED)
            add_compile_options(-U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2)
        endif()
    endif()

    # An entry passes through many small functions in many files.
    if(NOT DEFINED CMAKE_INTERPROCEDURAL_OPTIMIZATION AND
       NOT "${compile_flags} ${link_flags}" MATCHES "-f(no-)?lto")
        include(CheckIPOSupported)
        check_ipo_supported(RESULT CMAKE_INTERPROCEDURAL_OPTIMIZATION)
    endif()
endif()
