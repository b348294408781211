//@ kind: null_dereference
//@ expression: self.tail
//@ member: next
//@ frames: push main
//@ flags: -Cdebug-assertions=off

// Pushing forgets that an empty list has no tail.
use std::hint::black_box;
use std::ptr::null_mut;

struct Node {
    value: u64,
    next: *mut Node,
}

struct List {
    head: *mut Node,
    tail: *mut Node,
}

impl List {
    #[inline(never)]
    fn push(&mut self, node: *mut Node) {
        unsafe { (*self.tail).next = node }; // <- here
        self.tail = node;
    }
}

fn main() {
    let mut list = List { head: null_mut(), tail: null_mut() };
    let mut node = Node { value: 1, next: null_mut() };
    black_box(&mut list).push(&mut node);
    black_box((list.head, node.value));
}
