// Writes one past the end. With --checks, the report names the array and the index.
extern fn printf(format: *u8, ...) -> i32;

struct Table { squares: [i64; 4], spare: i64 }

fn fill(table: *Table, count: i64) {
    let index = 0;
    while index <= count {
        table->squares[index] = index * index;
        index = index + 1;
    }
}

fn main() -> i32 {
    let table: Table;
    fill(&table, 4);
    printf("spare is %ld\n", table.spare);
    return 0;
}
