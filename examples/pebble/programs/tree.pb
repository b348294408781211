// Follows a null pointer. The report says that `tree->left` is NULL.
struct Tree { left: *Tree, right: *Tree, key: i64 }

fn left_key(tree: *Tree) -> i64 {
    return tree->right->key + tree->left->key;
}

fn main() -> i32 {
    let leaf: Tree;
    leaf.key = 3;
    let root: Tree;
    root.right = &leaf;
    root.key = 2;
    return left_key(&root) as i32;
}
