# What `cmake --install` puts where. Nothing goes into INN's pathetc, where an outfeed.conf would
# hide the operator's innfeed.conf.
include(GNUInstallDirs)
set(OUTFEED_PATHBIN lib/news/bin CACHE STRING "Where the programs go: absolute, or below the prefix")

install(TARGETS outfeed ctloutfeed DESTINATION ${OUTFEED_PATHBIN})
install(FILES ${PROJECT_BINARY_DIR}/nntplink DESTINATION ${OUTFEED_PATHBIN})

install(FILES docs/man/outfeed.8 docs/man/ctloutfeed.8 DESTINATION ${CMAKE_INSTALL_MANDIR}/man8)
install(FILES docs/man/outfeed.conf.5 DESTINATION ${CMAKE_INSTALL_MANDIR}/man5)
install(DIRECTORY etc/bash-completion/
    DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
install(FILES README.md TYPE DOC)
install(FILES LICENSE TYPE DOC RENAME copyright)
install(DIRECTORY docs TYPE DOC PATTERN man EXCLUDE)
install(FILES etc/outfeed.conf etc/outfeed-alerts.yml DESTINATION ${CMAKE_INSTALL_DOCDIR}/examples)

# The prefix is known only as the files are installed, so the links and the units are made then.
foreach(name PROJECT_SOURCE_DIR OUTFEED_PATHBIN CMAKE_INSTALL_SBINDIR OUTFEED_USER OUTFEED_GROUP
        OUTFEED_WRITABLE OUTFEED_PATHARTICLES OUTFEED_PATHRUN)
    install(CODE "set(${name} [[${${name}}]])")
endforeach()
install(SCRIPT ${CMAKE_CURRENT_LIST_DIR}/InstallLinksAndUnits.cmake)
