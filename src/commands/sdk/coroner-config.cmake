# find_package(coroner) gives coroner::coroner (static), coroner::shared, coroner::freestanding and coroner::emit.

get_filename_component(_coroner_prefix "${CMAKE_CURRENT_LIST_DIR}/../../.." ABSOLUTE)

macro(_coroner_import name kind file)
  add_library(coroner::${name} ${kind} IMPORTED)
  set_target_properties(coroner::${name} PROPERTIES
    IMPORTED_LOCATION "${_coroner_prefix}/lib/${file}"
    INTERFACE_INCLUDE_DIRECTORIES "${_coroner_prefix}/include")
endmacro()

if(NOT TARGET coroner::coroner)
  _coroner_import(coroner STATIC libcoroner.a)
  _coroner_import(shared SHARED libcoroner.so)
  _coroner_import(freestanding STATIC libcoroner_freestanding.a)
  _coroner_import(emit STATIC libcoroner_emit.a)
  set_target_properties(coroner::emit PROPERTIES INTERFACE_LINK_LIBRARIES "pthread;dl")
  set_target_properties(coroner::coroner PROPERTIES INTERFACE_LINK_LIBRARIES "pthread;dl;rt;-Wl,--eh-frame-hdr")
endif()
