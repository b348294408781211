//! The library's queries, on a program that was really compiled and really crashed.

use coroner_inspect::{CauseKind, DebugInfo, End, FoundBy, Missing, Report, SearchPaths, Target, TypeKind};
use testkit::Sandbox;

const SOURCE: &str = "enum state { OPEN, SHUT = 5 };
struct door { long id; enum state state; unsigned locked : 1; struct door *next; };
long follow(struct door *door, int steps) {
    struct door *next = door->next;
    return next->id + steps;
}
int main(void) {
    struct door front = {7, SHUT, 1, 0};
    return follow(&front, -2);
}
struct door spare;
";

#[test]
fn lines_functions_variables_and_types() {
    let sandbox = Sandbox::default();
    let info = DebugInfo::open(sandbox.compile("gcc -g", "doors.c", SOURCE)).unwrap();
    let [address] = info.addresses_of_line("doors.c", 5)[..] else { panic!("line 5 has one run of code") };
    assert_eq!(info.addresses_of_line("oors.c", 5), []);
    assert_eq!(info.addresses_of_line("doors.c", 2), []);

    let location = info.line_at(address).unwrap();
    assert_eq!(
        (location.file.path(), location.file.name().to_str(), location.line),
        (&*sandbox.path("doors.c"), Some("doors.c"), Some(5))
    );
    let function = info.function_at(address).unwrap();
    assert_eq!((function.name().unwrap(), function.return_type().name()), ("follow".into(), "long int".into()));
    assert!(function.ranges()[0].contains(&address) && !function.is_inlined());

    let variables = info.variables_at(address);
    let listed: Vec<_> = variables
        .iter()
        .map(|variable| format!("{} {} {}", variable.ty().name(), variable.name(), variable.is_parameter()))
        .collect();
    assert_eq!(listed, ["struct door * door true", "int steps true", "struct door * next false"]);

    let TypeKind::Pointer(door) = variables[0].ty().kind() else { panic!("`door` is a pointer") };
    let members = door.members();
    let layout: Vec<_> =
        members.iter().map(|member| (member.name.as_deref().unwrap(), member.offset(), member.bit_size)).collect();
    assert_eq!(layout, [("id", 0, None), ("state", 8, None), ("locked", 12, Some(1)), ("next", 16, None)]);
    assert_eq!(members[1].ty.enumerators(), [("OPEN".into(), 0), ("SHUT".into(), 5)]);
    assert_eq!((door.size(), info.global_variable("spare").unwrap().ty().size()), (Some(24), Some(24)));
}

#[test]
fn locations_are_read_and_frames_unwound() {
    let sandbox = Sandbox::default();
    sandbox.compile("gcc -g", "doors.c", SOURCE);
    let target = Target::open(sandbox.kernel_core(&["./doors"]), &SearchPaths::default()).unwrap();
    let stack = target.stack(&target.threads()[0]);
    let top = &stack.frames()[0];
    let [door, steps, next] = [0, 1, 2].map(|index| top.read(&top.variables()[index]));
    assert_eq!(steps.as_integer(), Ok(-2i64 as u64));
    assert_eq!(door.dereference().unwrap().field("state").unwrap().to_string(), "SHUT");
    assert_eq!(next.dereference().unwrap().field("id").unwrap().bytes(), Err(Missing::Unreadable(0)));

    let caller = target.caller_of(top.machine_frame()).unwrap();
    let (module, address) = (top.module().unwrap(), caller.pc.lookup_address());
    assert_eq!(module.debug_info().unwrap().line_at(module.file_address(address)).unwrap().line, Some(9));
    assert_eq!((caller.found_by, stack.end()), (FoundBy::Cfi, End::Outermost));
    assert_eq!(Report::new(&target).cause().kind, CauseKind::NullDereference);
}

#[test]
fn an_error_names_the_file_and_the_cause() {
    let sandbox = Sandbox::default();
    let path = sandbox.write("notes.txt", "hello");
    assert_eq!(
        DebugInfo::open(&path).err().unwrap().to_string(),
        format!("{}: is not an ELF, Mach-O or symbol file", path.display())
    );
}
