//@ kind: null_dereference
//@ expression: engine.audio
//@ member: volume
//@ frames: mute main
//@ flags: -fno-pie -no-pie

// The audio device failed to open.
#include "bug.h"

struct device { int handle; short channels, volume; };
struct { long frame; struct device *video, *audio; } engine;

NOINLINE void mute(void) {
    engine.audio->volume = 0; // <- here
}

int main(void) {
    static struct device display;
    engine.video = &display;
    mute();
    return 0;
}
