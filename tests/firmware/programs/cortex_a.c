/* Start-up code for a Cortex-A whose RAM a loader has filled. */
__asm__(".section .vectors, \"ax\"; .arm; .balign 32; .globl Reset_Handler\n"
        "vectors: b Reset_Handler; b coroner_undefined; b SVC_Handler; b coroner_prefetch_abort; b coroner_data_abort\n"
        ".type Reset_Handler, %function; Reset_Handler: .cfi_sections .debug_frame; .cfi_startproc; .cfi_undefined lr\n"
        "ldr r0, =vectors; mcr p15, 0, r0, c12, c0, 0; ldr sp, =_estack; bl main; b .; .cfi_endproc\n"
        ".size Reset_Handler, . - Reset_Handler; .ltorg");
