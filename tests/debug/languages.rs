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
