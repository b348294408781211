/* For the MPS2 AN500: answers each byte on the serial line with its double, and faults on a zero. */
struct uart { volatile unsigned data, state, control; };
struct sensor { int scale; };
#define UART ((struct uart *)0x40004000)

int served;
struct sensor *sensor;

int answer(int request) {
    served++; // count
    if (request == 0)
        return sensor->scale / request; // fault
    return 2 * request;
}

int main(void) {
    *(volatile unsigned *)0xe000ed14 |= 1 << 4;
    UART->control = 3;
    for (;;) {
        while (!(UART->state & 2)) {}
        int reply = answer(UART->data); // ask
        UART->data = reply;
    }
}

void on_fault(void) { for (;;) {} }

__attribute__((section(".vectors"))) void *const vectors[16] = {(void *)0x20010000, main, on_fault, on_fault};
