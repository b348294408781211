// Crashes with many kinds of values on its stack, and needs no C library, whose debug info would take all the time.
enum class Colour : unsigned char { Red, Green };
struct Base { virtual int weight() { return 1; } long id = 7; };
template <typename T> struct Node : Base {
    T key; Node *left = nullptr; Colour colour = Colour::Green; unsigned flags : 3; const char *name = "root";
    union { float real; char bytes[4]; } extra; short grid[2][3]; int (*call)(Node *); int Node::*member;
};
typedef Node<int> Tree;
Tree forest[2];
extern "C" int visit(int (*)(void *, double), void *);

static inline int left_key(Tree &tree, int depth) { return tree.left->key + depth; }
__attribute__((noinline)) int descend(void *tree, double scale) {
    for (int turn = 0; turn < scale; turn++) forest[turn % 2].key += turn;
    return scale > 1 ? visit(descend, tree) : left_key(*(Tree *)tree, scale);
}
extern "C" void _start() { Tree tree{}; forest[0].left = &tree; forest[1].key = descend(&tree, 3); }
