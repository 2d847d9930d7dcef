# The product, but for what touches the world, is a module that each simulated worker loads anew.
set(replaced base/child base/clock base/file_watch base/log base/loop base/process
    base/signal_watch base/system base/task
    "net/.*" "record/(day_file|segments|year_files)"
    "spool/(cnfs|cycbuff|tradspool)" "inn/(history|host_name|inn|innd|program|sm)"
    control/server "instance/(mismatch|registry)" "daemon/(parent|session)" "(cmd|ctl|offline)/.*")
list(JOIN replaced "|" replaced)
list(FILTER sources EXCLUDE REGEX "src/(${replaced})\\.c$")

# Each FAKE() takes the place of the function of its name.
file(GLOB own CONFIGURE_DEPENDS *.c)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${own})
foreach(file ${own})
    file(STRINGS ${file} lines REGEX "^FAKE\\(")
    list(TRANSFORM lines REPLACE "^FAKE\\([^,]*, ([a-z_0-9]+),.*" "LINKER:--wrap=\\1")
    list(APPEND wraps ${lines})
endforeach()

set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF)
add_compile_options(-Wp,-U_FORTIFY_SOURCE -Wno-missing-format-attribute)
include_directories(${PROJECT_SOURCE_DIR}/include)

add_library(sim-product MODULE ${sources} probe.c)
set_target_properties(sim-product PROPERTIES PREFIX "")
target_compile_options(sim-product PRIVATE -fno-semantic-interposition)
target_link_options(sim-product PRIVATE ${wraps} LINKER:-Bsymbolic,--compress-debug-sections=zlib)

list(FILTER own EXCLUDE REGEX "probe\\.c$")
set(shared base/memory base/ring base/text daemon/restart connection/counts inn/token)
list(TRANSFORM shared REPLACE ".+" "${PROJECT_SOURCE_DIR}/src/\\0.c")
add_executable(sim ${own} ${shared})
set_target_properties(sim PROPERTIES ENABLE_EXPORTS ON)
target_link_libraries(sim PRIVATE PkgConfig::LIBRARIES ${CMAKE_DL_LIBS})
target_link_libraries(sim-product PRIVATE PkgConfig::LIBRARIES)
add_dependencies(sim sim-product)

# gcov's own calls must reach the real files, so the module gets a copy of its library that does.
if(CMAKE_C_FLAGS MATCHES "--coverage")
    execute_process(COMMAND ${CMAKE_C_COMPILER} -print-file-name=libgcov.a OUTPUT_VARIABLE gcov
        OUTPUT_STRIP_TRAILING_WHITESPACE)
    list(TRANSFORM wraps REPLACE "LINKER:--wrap=(.*)" "--redefine-sym=\\1=__real_\\1")
    list(REMOVE_DUPLICATES wraps)
    execute_process(COMMAND ${CMAKE_OBJCOPY} ${wraps} ${gcov} ${CMAKE_CURRENT_BINARY_DIR}/gcov.a
        COMMAND_ERROR_IS_FATAL ANY)
    target_link_libraries(sim-product PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/gcov.a)
endif()
