// A sieve, and then enough work to show in a profile.
extern fn printf(format: *u8, ...) -> i32;
extern fn calloc(count: u64, size: u64) -> *u8;
extern fn free(block: *u8);

fn count_primes(limit: u64) -> u64 {
    let is_composite = calloc(limit, sizeof(bool)) as *bool;
    let count: u64 = 0;
    let number: u64 = 1;
    while true {
        number = number + 1;
        if number >= limit {
            break;
        } else if is_composite[number] {
            continue;
        }
        count = count + 1;
        let multiple = number * number;
        while multiple < limit {
            is_composite[multiple] = true;
            multiple = multiple + number;
        }
    }
    free(is_composite as *u8);
    return count;
}

fn fibonacci(n: i64) -> i64 {
    if n == 0 || n == 1 {
        return n;
    }
    return fibonacci(n - 1) + fibonacci(n - 2);
}

fn main() -> i32 {
    printf("%lu primes below a million\n", count_primes(1000000));
    printf("fibonacci(35) is %ld\n", fibonacci(35));
    return 0;
}
