long compute(long start);

int main(void) { return compute(4); }
