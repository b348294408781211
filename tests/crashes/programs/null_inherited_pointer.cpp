//@ kind: null_dereference
//@ expression: sink_
//@ member: written
//@ frames: emit main

// The derived class does not pass a sink to its base.
#include "bug.h"

struct Sink { int fd; long written; };

class Writer {
public:
    virtual ~Writer() = default;
    virtual void emit(long bytes) = 0;

protected:
    Sink *sink_ = nullptr;
};

class JsonWriter : public Writer {
public:
    NOINLINE void emit(long bytes) override {
        sink_->written += bytes; // <- here
    }
};

int main() {
    JsonWriter json;
    HIDE(static_cast<Writer *>(&json))->emit(12);
    return 0;
}
