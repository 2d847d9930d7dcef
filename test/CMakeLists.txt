# Tests mix sizes and signs freely.
add_compile_options(-Wno-conversion -Wno-sign-compare)

if(OUTFEED_TESTS)
    find_package(INN REQUIRED)
    pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)
    add_subdirectory(unit)
    add_subdirectory(rig)
    add_subdirectory(bench)
    add_subdirectory(sim)

    add_library(faults MODULE system/faults.c)
    target_compile_options(faults PRIVATE -fno-sanitize=all -U_FORTIFY_SOURCE)
    target_link_options(faults PRIVATE -fno-sanitize=all)
endif()
add_subdirectory(fuzz)
