//@ kind: heap_corruption
//@ message: double free detected
//@ frames: ~Blob main

// The default copy constructor makes two owners of one array.
#include "bug.h"

class Blob {
public:
    explicit Blob(int size) : bytes_(HIDE(new char[size])) { live++; }

    NOINLINE ~Blob() {
        delete[] bytes_; // <- here
        live--;
    }

    static int live;

private:
    char *bytes_;
};

int Blob::live;

int main() {
    Blob original(48);
    Blob copy = original;
    return 0;
}
