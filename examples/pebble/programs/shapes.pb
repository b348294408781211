// Structs, arrays, enums and a global, to look at in a debugger.
extern fn printf(format: *u8, ...) -> i32;

enum Color { Red, Green, Blue }
struct Point { x: i32, y: i32 }
struct Shape { name: *u8, color: Color, corners: [Point; 2], next: *Shape }

let measured: i64;

fn area(shape: *Shape, scale: i32) -> i32 {
    let width = shape->corners[1].x - shape->corners[0].x;
    let height = shape->corners[1].y - shape->corners[0].y;
    measured = measured + 1;
    printf("%s is %d by %d\n", shape->name, width, height);
    return width * height * scale + shape->color as i32;
}

fn total(first: *Shape) -> i32 {
    let sum: i32 = 0;
    let shape = first;
    while shape != null {
        sum = sum + area(shape, 2);
        shape = shape->next;
    }
    return sum;
}

fn main() -> i32 {
    let door: Shape;
    door.name = "door";
    door.color = Color::Blue;
    door.corners[1].x = 3;
    door.corners[1].y = 7;
    let wall = door;
    wall.name = "wall";
    wall.corners[0].x = -9;
    door.next = &wall;
    printf("total %d\n", total(&door));
    return 0;
}
