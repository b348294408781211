/* The least start-up code for a Cortex-M. A vendor's will do as well, if it leaves the fault handlers weak. */
#include <stdint.h>

extern uint32_t _estack[], _sidata[], _sdata[], _edata[], _sbss[], _ebss[];
int main(void);
void HardFault_Handler(void), MemManage_Handler(void), BusFault_Handler(void), UsageFault_Handler(void);
void SecureFault_Handler(void);
extern void (*__init_array_start[])(void), (*__init_array_end[])(void);

__attribute__((weak)) void SVC_Handler(void) {}
__attribute__((weak)) void PendSV_Handler(void) {}

void Reset_Handler(void) {
#ifdef __ARM_FP
    *(volatile uint32_t *)0xE000ED88 |= 0xF << 20;
    __asm__ volatile("dsb; isb");
#endif
    for (volatile uint32_t *from = _sidata, *to = _sdata; to < _edata;) *to++ = *from++;
    for (volatile uint32_t *to = _sbss; to < _ebss;) *to++ = 0;
    for (void (**constructor)(void) = __init_array_start; constructor < __init_array_end;) (*constructor++)();
    main();
    for (;;) {}
}

__attribute__((section(".vectors"), used)) static const void *const vectors[16] = {
    _estack, Reset_Handler, [3] = HardFault_Handler, MemManage_Handler, BusFault_Handler, UsageFault_Handler,
#if __ARM_ARCH >= 8
    [7] = SecureFault_Handler,
#endif
    [11] = SVC_Handler, [14] = PendSV_Handler,
};
