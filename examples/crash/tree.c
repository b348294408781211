/* A tree whose root has no left child, and a function that expects one. */
struct tree { struct tree *left, *right; long key; };

long left_key(struct tree *tree) {
    return tree->right->key + tree->left->key;
}

int main(void) {
    struct tree leaf = {0, 0, 1}, root = {0, &leaf, 2};
    return left_key(&root);
}
