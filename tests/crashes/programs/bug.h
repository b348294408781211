// Keeps the optimiser from removing a bug or the frames that lead to it.
#ifndef BUG_H
#define BUG_H

// The function stays one real function. GCC also has to be told not to clone or merge it.
#ifdef __clang__
#define NOINLINE __attribute__((noinline))
#else
#define NOINLINE __attribute__((noipa))
#endif

#ifdef __cplusplus
#define BUG_AUTO auto
#else
#define BUG_AUTO __auto_type
#endif

// Yields the integer or pointer `x`. The optimiser can neither see its value nor skip computing it.
#define HIDE(x)                                            \
    ({                                                     \
        BUG_AUTO hidden_ = (x);                            \
        __asm__ volatile("" : "+r"(hidden_) : : "memory"); \
        hidden_;                                           \
    })

#endif
