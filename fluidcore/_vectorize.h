/* Run-time choice between AVX2 with FMA and the portable build of the same loop. */
#ifndef FLUID_VECTORIZE_H
#define FLUID_VECTORIZE_H

#if defined(__GNUC__) && defined(__x86_64__)
#define FLUID_AVX2 __attribute__((target("avx2,fma"), flatten))
#define fluid_has_avx2() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#else
#define FLUID_AVX2
#define fluid_has_avx2() 0
#endif

/* Compile `name(job)`, with all that it calls, a second time, and define `name_run(avx2, job)`. */
#define FLUID_VECTORIZED(name)                                   \
    static void name(void *);                                    \
    FLUID_AVX2 static void name##_avx2(void *job) { name(job); } \
    static void name##_run(int avx2, void *job) { (avx2 ? name##_avx2 : name)(job); }

#endif
