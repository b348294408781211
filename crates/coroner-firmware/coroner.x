/* Puts the build id where the fault handler finds it. Link with --build-id, and with -Tcoroner.x after -Tlink.x. */
SECTIONS {
  .note.gnu.build-id : ALIGN(4) {
    __coroner_build_id = .;
    KEEP(*(.note.gnu.build-id))
  } > FLASH
}
