//@ kind: null_dereference
//@ expression: session->codec
//@ member: sample_rate
//@ frames: samples_for main
//@ flags: -fno-omit-frame-pointer

// No codec has been negotiated.
#include "bug.h"

typedef struct { short channels; unsigned sample_rate; } Codec;
typedef const Codec *CodecRef;
typedef struct Session_ { int id; CodecRef codec; } *Session;

NOINLINE unsigned samples_for(Session session, unsigned milliseconds) {
    return session->codec->sample_rate / 1000 * milliseconds; // <- here
}

int main(void) {
    struct Session_ session = {1, 0};
    return samples_for(HIDE(&session), 20) == 960;
}
