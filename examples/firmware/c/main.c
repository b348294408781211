#include <coroner_firmware.h>

struct sensor { int scale, reading; };

static int scaled(const struct sensor *sensor) {
    return sensor->reading / sensor->scale;
}

int main(void) {
    coroner_firmware_init(NULL);
    struct sensor thermometer = {.reading = 215};
    return scaled(&thermometer);
}
