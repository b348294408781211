//@ kind: null_dereference
//@ expression: mesh.texture
//@ member: height
//@ frames: retina_height main

// The mesh is untextured.
#include <memory>
#include "bug.h"

struct Texture { int width, height; };
struct Mesh { long vertices = 3; std::shared_ptr<Texture> texture; };

NOINLINE int retina_height(const Mesh &mesh) {
    return mesh.texture->height * 2; // <- here
}

int main() {
    Mesh mesh;
    return retina_height(*HIDE(&mesh)) > 0;
}
