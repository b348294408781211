// Prints return addresses, which `coroner addr2line` turns into lines if the program is not a PIE.
extern fn printf(format: *u8, ...) -> i32;

fn inner(middle_frame: *u8, outer_frame: *u8) {
    assert(frame_address(1) == middle_frame && frame_address(2) == outer_frame);
    assert(frame_address(0) < middle_frame);
    printf("%p\n%p\n%p\n", return_address(0), return_address(1), return_address(2));
}

fn middle(outer_frame: *u8) {
    inner(frame_address(0), outer_frame);
}

fn outer() {
    middle(frame_address(0));
}

fn main() -> i32 {
    outer();
    return 0;
}
