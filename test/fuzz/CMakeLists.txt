# Without OUTFEED_FUZZ they are only compiled, so that the linters see them.
foreach(target input:8000 backlog:8000 config:8000 newsfeeds:40000 newslog:200000 replies:80000
        other:80000 answers:80000)
    string(REGEX MATCH "(.*):(.*)" _ ${target})
    set(name ${CMAKE_MATCH_1})
    set(runs ${CMAKE_MATCH_2})
    if(NOT OUTFEED_FUZZ)
        add_library(fuzz_${name} OBJECT EXCLUDE_FROM_ALL fuzz_${name}.c fuzz.c)
    else()
        add_executable(fuzz_${name} fuzz_${name}.c fuzz.c)
        target_link_options(fuzz_${name} PRIVATE -fsanitize=fuzzer)
        file(MAKE_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}/corpus/${name})
        add_test(NAME fuzz_${name} COMMAND fuzz_${name} -seed=1 -runs=${runs} -timeout=60
            corpus/${name} ${CMAKE_CURRENT_SOURCE_DIR}/seeds/${name})
    endif()
    target_link_libraries(fuzz_${name} PRIVATE core)
endforeach()
