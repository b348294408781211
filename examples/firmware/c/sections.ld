ENTRY(Reset_Handler)

SECTIONS {
  .vectors : { KEEP(*(.vectors)) } > FLASH
  .text : { *(.text .text.*) } > FLASH
  .rodata : { *(.rodata .rodata.*) } > FLASH
  .init_array : ALIGN(4) { __init_array_start = .; KEEP(*(SORT(.init_array.*) .init_array)) __init_array_end = .; } > FLASH
  /* The handler sends the build id if it finds this symbol. */
  .note.gnu.build-id : { __coroner_build_id = .; KEEP(*(.note.gnu.build-id)) } > FLASH
  .ARM.extab : { *(.ARM.extab*) } > FLASH
  .ARM.exidx : { *(.ARM.exidx*) } > FLASH

  /* At the bottom of RAM, a stack that overflows faults instead of running over the data. */
  .stack (NOLOAD) : { __StackLimit = .; . += 4K; _estack = .; } > RAM
  .data : ALIGN(4) { _sdata = .; *(.data .data.*) . = ALIGN(4); _edata = .; } > RAM AT > FLASH
  _sidata = LOADADDR(.data);
  .bss (NOLOAD) : { _sbss = .; *(.bss .bss.*) . = ALIGN(4); _ebss = .; } > RAM AT > RAM
  .noinit (NOLOAD) : { *(.noinit) } > RAM
}
