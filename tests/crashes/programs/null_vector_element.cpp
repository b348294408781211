//@ kind: null_dereference
//@ expression: tracks[index]
//@ member: gain
//@ frames: silence main

// The slot is reserved and holds no track.
#include <vector>
#include "bug.h"

struct Track { int channel, gain; };

NOINLINE void silence(std::vector<Track *> &tracks, int index) {
    tracks[index]->gain = 0; // <- here
}

int main() {
    std::vector<Track *> tracks(4);
    silence(tracks, HIDE(2));
    return 0;
}
