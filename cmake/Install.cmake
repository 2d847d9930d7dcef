# What `cmake --install` puts where. Nothing goes into INN's pathetc, where an outfeed.conf would
# hide the operator's innfeed.conf.
include(GNUInstallDirs)
set(OUTFEED_PATHBIN lib/news/bin CACHE STRING "Where the programs go, below the prefix")

install(TARGETS outfeed ctloutfeed DESTINATION ${OUTFEED_PATHBIN})
install(FILES ${PROJECT_BINARY_DIR}/nntplink DESTINATION ${OUTFEED_PATHBIN})

# Links, for the operator's shell.
file(RELATIVE_PATH to_pathbin /${CMAKE_INSTALL_SBINDIR} /${OUTFEED_PATHBIN})
file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/links)
foreach(program outfeed ctloutfeed)
    file(CREATE_LINK ${to_pathbin}/${program} ${PROJECT_BINARY_DIR}/links/${program} SYMBOLIC)
    install(FILES ${PROJECT_BINARY_DIR}/links/${program} TYPE SBIN)
endforeach()

install(FILES docs/man/outfeed.8 docs/man/ctloutfeed.8 DESTINATION ${CMAKE_INSTALL_MANDIR}/man8)
install(FILES docs/man/outfeed.conf.5 DESTINATION ${CMAKE_INSTALL_MANDIR}/man5)
install(DIRECTORY etc/bash-completion/
    DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
install(FILES README.md TYPE DOC)
install(FILES LICENSE TYPE DOC RENAME copyright)
# INN's libraries are linked in, so its notice goes along.
file(GLOB inn_notices ${INN_INCLUDE_DIR}/../share/doc/inn2*/copyright)
if(inn_notices)
    list(GET inn_notices 0 inn_notice)
    install(FILES ${inn_notice} TYPE DOC RENAME copyright.inn)
endif()
install(DIRECTORY docs TYPE DOC PATTERN man EXCLUDE)
install(FILES etc/outfeed.conf etc/outfeed-alerts.yml DESTINATION ${CMAKE_INSTALL_DOCDIR}/examples)

# The units name the program by its whole path, and the prefix is known only at this point.
install(CODE "set(source [[${PROJECT_SOURCE_DIR}]])\nset(pathbin [[${OUTFEED_PATHBIN}]])")
install(CODE [[
    set(prefix "${CMAKE_INSTALL_PREFIX}")
    set(folder "$ENV{DESTDIR}${prefix}/lib/systemd/system")
    foreach(unit outfeed.service outfeed@.service)
        file(READ "${source}/systemd/${unit}" text)
        string(REPLACE "/usr/lib/news/bin" "${prefix}/${pathbin}" text "${text}")
        file(WRITE "${folder}/${unit}" "${text}")
        list(APPEND CMAKE_INSTALL_MANIFEST_FILES "${prefix}/lib/systemd/system/${unit}")
    endforeach()
    message(STATUS "In newsfeeds:  innfeed!:!*:Tc,Wnm*:${prefix}/${pathbin}/outfeed")
]])
