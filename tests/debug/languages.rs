//! C++ and Rust.

use testkit::Sandbox;

use crate::rig::{Rig, Way};

#[test]
fn cpp_has_methods_templates_containers_and_exceptions() {
    let source = "#include <memory>\n#include <stdexcept>\n#include <string>\n#include <vector>
namespace shop { int opened = 9;
template <class T> struct Basket { std::vector<T> items; int limit = 1;
    void add(const T &item) {
        if ((int)items.size() == limit) throw std::length_error(\"full\");
        items.push_back(item); } }; }
int main() {
    shop::Basket<int> numbers;
    auto names = std::make_unique<shop::Basket<std::string>>();
    numbers.add(7), names->add(\"pear\");
    try {
        numbers.add(8);
        return 1;
    } catch (const std::exception &) {
        return 42;
    }
}";
    let rig = Rig::of(Sandbox::default(), Way::Local);
    rig.sandbox.compile("g++ -g", "program.cpp", source);
    rig.check(
        "",
        "tbreak Basket::add if limit == 1 && item == \"pear\" => (2 locations)
        tbreak 15
        run => cannot be evaluated ;; ::add (this=
        c => numbers.add(8)
        p names->items[0] => = \"pear\"
        p numbers.items.size() + shop::opened => = 10
        p numbers.items[1] => error: there is no element 1 among 1
        next => catch
        next => return 42",
    );
}

#[test]
fn rust_has_methods_enums_and_slices() {
    let source = "#[derive(Debug)]\nenum Shape { Dot, Square { side: u32 } }
impl Shape { fn area(&self) -> u32 {
    match self { Shape::Dot => 0, Shape::Square { side } => side * side }
} }
fn main() {
    let shapes = vec![Shape::Dot, Shape::Square { side: 6 }];
    let pair = (\"sum\", 6u8);
    let area = shapes[0].area() + shapes[1].area();
    std::process::exit(area as i32 + pair.1 as i32);
}";
    let rig = Rig::of(Sandbox::default(), Way::Local);
    rig.sandbox.compile("rustc -g", "program.rs", source);
    rig.check(
        "",
        "start => program::main ;; let shapes
        next 2 => let area
        p shapes[1].side as u64 * 2 + pair.1 + shapes.len() => = 20
        p pair.0 == \"sum\" => = 1
        break Shape::area
        c 
        c => Breakpoint 2, program::Shape::area
        p *self => Square { side: 6 }
        bt => #0 ;; #1 ;; program::main
        finish => = 36
        c => exited with status 42",
    );
}

#[test]
fn cpp_has_scopes_references_and_bases() {
    let source = "namespace first { int level = 1; }\nnamespace second { int level = 2; int probe(int &n) {
    return n += level; } }
int level = 3;
struct A { long a = 1; static int count; }; struct B { long b = 2; }; struct V { long v = 4; };
struct C : A, B, virtual V { long c = 3; };
int A::count = 9;
int main() { C whole, *all = &whole; B *part = all, *none = 0; int five = 5; long double wide = 2.5;
    return second::probe(five) + first::level + level + part->b + A::count; }";
    for compiler in ["g++", "clang++-19"] {
        let rig = Rig::of(Sandbox::default(), Way::Local);
        rig.sandbox.compile(&format!("{compiler} -g"), "program.cpp", source);
        rig.check(
            "",
            "break probe if level == 2
            run => Breakpoint 1
            p level * 100 + ::level * 10 + first::level => = 231
            p sizeof(n) + *&n + 010 + '\\101' => = 82
            watch n
            c => Old value = 5 ;; New value = 7
            up
            p level + whole.count + wide => = 14.5
            p ((C *)part)->c * 100 + ((B *)all)->b * 10 + ((V *)all)->v + ((B)whole).b => = 326
            p (C *)none == 0 && reinterpret_cast<B *>(all)->b != 2 => = 1
            set part = all
            ptype main => int ()
            delete 1-2
            c => exited with status 22",
        );
    }
}

#[test]
fn collections_show_their_elements() {
    let headers = "atomic deque list map optional set string unordered_map vector"
        .split(' ')
        .map(|name| format!("#include <{name}>\n"));
    let source = headers.collect::<String>()
        + "int main() { std::map<std::string, int> ages{{\"bo\", 2}, {\"al\", 1}, {\"cy\", 3}}; std::set<long double> empty, some{2, 1};
        std::unordered_map<int, std::string> names{{7, \"seven\"}}; std::list<short> chain{4, 5}; std::deque<int> queue;
        for (int i = 0; i < 300; i++) queue.push_front(i);
        std::vector<bool> bits{true, false, true}; auto it = ages.find(\"bo\"); std::optional<int> maybe = 6; std::atomic<int> shared{8};
        __builtin_trap(); }";
    for compiler in ["g++", "clang++-19"] {
        let rig = Rig::of(Sandbox::default(), Way::Local);
        rig.sandbox.compile(&format!("{compiler} -g -std=c++17"), "program.cpp", &source);
        rig.check(
            "",
            "run
            info locals => {\"al\": 1, \"bo\": 2, \"cy\": 3} ;; empty = [] ;; [1.0, 2.0] ;; {7: \"seven\"} ;; [4, 5] ;; [299, 298 ;; 300 in all] ;; [true, false, true]
            p ages[\"cy\"] + ages.size() + it->second + chain[1] + queue[298] + *maybe + shared => = 28
            p names[7][1] => = 101
            p ages[\"di\"] => error: the key \"di\" was not found",
        );
    }
    let source = "use std::collections::*;\nfn main() {
        let (ages, set) = (HashMap::from([(\"al\".to_owned(), 1)]), HashSet::from([9u8]));
        let (squares, none): (BTreeMap<u32, u64>, BTreeSet<u8>) = ((0..500).map(|n| (n, u64::from(n * n))).collect(), BTreeSet::new());
        let mut ring = VecDeque::from([2, 3]); ring.push_front(1); let list = &vec![7, 8];
        std::process::exit((ages.len() + set.len() + squares.len() + none.len() + ring.len() + list.len()) as i32); }";
    let rig = Rig::of(Sandbox::default(), Way::Local);
    rig.sandbox.compile("rustc -g", "program.rs", source);
    rig.check(
        "",
        "break program.rs:6
        run
        info locals => {\"al\": 1} ;; [9] ;; {0: 0, 1: 1, 2: 4 ;; 23: 529, … 500 in all} ;; none = [] ;; [1, 2, 3]
        p squares[499] + ages[\"al\"] + list.len() + ring[2] => = 249007",
    );
}
