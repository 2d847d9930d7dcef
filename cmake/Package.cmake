# The Debian package: what Install.cmake installs, and what PackageFiles.cmake adds.
set(OUTFEED_CONTACT "The outfeed authors <outfeed@example.org>" CACHE STRING
    "The package's maintainer. The default address is reserved for examples, and reaches nobody")

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "${OUTFEED_CONTACT}")
set(CPACK_PACKAGE_DESCRIPTION "outfeed takes the place of INN's innfeed and of nntplink. It journals
its input, so that a crash loses no article, and ctloutfeed tells what
it is doing.")
set(CPACK_SET_DESTDIR ON)
set(CPACK_INSTALL_PREFIX /usr)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE
    GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_STRIP_FILES ON)
set(CPACK_PRE_BUILD_SCRIPTS ${CMAKE_CURRENT_LIST_DIR}/PackageFiles.cmake)
set(CPACK_OUTFEED_SOURCE ${PROJECT_SOURCE_DIR})

set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION news)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS ca-certificates)
set(CPACK_DEBIAN_PACKAGE_ENHANCES inn2)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
foreach(script postinst prerm postrm)
    list(APPEND CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${PROJECT_SOURCE_DIR}/etc/debian/${script})
endforeach()
include(CPack)
