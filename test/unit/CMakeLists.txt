pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)

foreach(name answers base config files inn nntp policies queue)
    add_executable(test_${name} test_${name}.c support.c)
    target_link_libraries(test_${name} PRIVATE core PkgConfig::CMOCKA)
    add_test(NAME ${name} COMMAND test_${name})
endforeach()
target_link_libraries(test_inn PRIVATE INN::INN)
