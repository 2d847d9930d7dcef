# The files here take the place of the product's files that define the same functions.
file(GLOB own CONFIGURE_DEPENDS *.c tests/*.c)
add_executable(test_rig ${own})
target_include_directories(test_rig PRIVATE .)
target_link_libraries(test_rig PRIVATE core PkgConfig::CMOCKA)
foreach(call fdatasync ftruncate64 getrandom openat64 __openat64_2 pread64 __pread64_chk pwrite64
        renameat renameat2 stat64 unlinkat write)
    target_link_options(test_rig PRIVATE LINKER:--wrap=${call})
endforeach()
add_test(NAME rig COMMAND test_rig)
