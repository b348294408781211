/* coroner: a fault handler for Cortex-M and Cortex-A that sends a dump over a serial line.
 *
 * The library defines HardFault_Handler and the other fault handlers of CMSIS. On Cortex-A, branch from
 * the vector table to coroner_undefined, coroner_prefetch_abort and coroner_data_abort.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */

#ifndef CORONER_FIRMWARE_H
#define CORONER_FIRMWARE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

struct coroner_thread {
    const char *name;
    uintptr_t id;
    uintptr_t stack_base; /* the lowest address */
    size_t stack_size;
    uintptr_t pc, lr, sp, r7; /* of a thread that is not running, as they will be when it resumes */
};

/* RAM, aligned to 4, that the start-up code does not clear. 4 KiB hold a dump with the default stack. */
struct coroner_kept {
    void *start;
    size_t size;
};

/* Zeros are the defaults. The callbacks run in the handler, with at least 256 bytes of stack, and a fault
 * in one locks the processor up. */
struct coroner_config {
    /* Describes the running thread for index 0 and the others from 1, until it returns false. */
    bool (*threads)(uint32_t index, struct coroner_thread *thread);
    /* Runs after the dump; coroner_firmware_reset will do. If it returns, the LED blinks. */
    void (*after)(void);
    const struct coroner_kept *kept;
    uint16_t stack_bytes; /* how much of the stack goes into the dump; 1024 */
    bool trap_unaligned;  /* build with -mno-unaligned-access */
};

/* Turns on the separate fault handlers and the traps. `config` must last, or be NULL. */
void coroner_firmware_init(const struct coroner_config *config);

/* Sends the dump from before the reset, once. Returns whether there was one. */
bool coroner_firmware_send_kept(const struct coroner_kept *kept);

void coroner_firmware_reset(void);

enum {
    CORONER_TEST_DIVIDE_BY_ZERO, /* without an instruction that divides, as the next */
    CORONER_TEST_UNDEFINED_INSTRUCTION,
    CORONER_TEST_BAD_ADDRESS,
    CORONER_TEST_UNALIGNED_ACCESS
};

/* Causes one of those faults. It returns if the chip lets that pass. */
void coroner_firmware_trigger(uint32_t fault);

__attribute__((__noreturn__)) void coroner_firmware_fail(int is_assertion, const char *message, const char *file, int line);

#define CORONER_PANIC(message) coroner_firmware_fail(0, message, __FILE__, __LINE__)
#define CORONER_ASSERT(condition) ((condition) ? (void)0 : coroner_firmware_fail(1, #condition, __FILE__, __LINE__))

/* With a library that was built for no board, define this. */
extern const struct coroner_board {
    void (*prepare)(void);  /* makes the port ready to send, from reset if need be */
    void (*put)(uint8_t);   /* starts to send a byte, without waiting */
    bool (*is_idle)(void);  /* whether the last byte has been sent */
    void (*blink)(void);    /* toggles the LED, and waits about 250 ms */
    void (*reset)(void);    /* for Cortex-A; may be NULL */
    uintptr_t memory[3][2]; /* the start and size of flash and RAM; nothing else is read */
} coroner_board;

#ifdef __cplusplus
}
#endif

#endif
