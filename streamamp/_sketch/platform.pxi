# The few things that differ between compilers and operating systems.

cdef extern from *:
    """
    #include <stdint.h>
    #include <stdlib.h>
    #include <string.h>

    #if defined(_MSC_VER)
    #include <intrin.h>
    #if defined(_M_ARM64)
    #define sa_prefetch(p) __prefetch(p)
    #else
    #define sa_prefetch(p) _mm_prefetch((const char *)(p), _MM_HINT_T0)
    #endif
    static inline uint64_t sa_fold(uint64_t a, uint64_t b) { return (a * b) ^ __umulh(a, b); }
    #else
    /* Without the asm, GCC deletes calls to a function that only prefetches. */
    #define sa_prefetch(p) do { __builtin_prefetch(p); __asm__ volatile(""); } while (0)
    static inline uint64_t sa_fold(uint64_t a, uint64_t b) {
        __uint128_t product = (__uint128_t)a * b;
        return (uint64_t)product ^ (uint64_t)(product >> 64);
    }
    #endif

    #if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
    #error "streamamp's keys are defined for little-endian machines"
    #endif
    static inline uint64_t sa_load8(const void *p) { uint64_t v; memcpy(&v, p, 8); return v; }
    static inline uint64_t sa_load4(const void *p) { uint32_t v; memcpy(&v, p, 4); return v; }

    #if defined(_WIN32)
    #define sa_pause() ((void)0)
    #else
    #include <unistd.h>
    #define sa_pause() ((void)usleep(200))
    #endif

    #if defined(__GLIBC__)
    #include <malloc.h>
    #define sa_give_back() ((void)malloc_trim(0))
    #else
    #define sa_give_back() ((void)0)
    #endif

    #if defined(__linux__)
    #include <sys/mman.h>
    #define SA_HUGE ((size_t)2 << 20)
    #define SA_MAPPED(size) ((size) >= SA_HUGE / 2)
    /* Whole pages of any size up to 64 KiB. Rounded to a huge page, all of it could be resident. */
    #define SA_PAGES(size) (((size) + 65535) & ~(size_t)65535)
    /* Large tables are read at random, so huge pages save most of their TLB misses. */
    static void *sa_allocate(size_t size) {
        if (!SA_MAPPED(size)) return calloc(size, 1);
        size_t whole = SA_PAGES(size);
        char *block = (char *)mmap(NULL, whole + SA_HUGE, PROT_READ | PROT_WRITE,
                                   MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (block == MAP_FAILED) return NULL;
        size_t lead = -(uintptr_t)block & (SA_HUGE - 1);
        if (lead) munmap(block, lead);
        munmap(block + lead + whole, SA_HUGE - lead);
        madvise(block + lead, size & ~(SA_HUGE - 1), MADV_HUGEPAGE);
        return block + lead;
    }
    static void sa_release(void *block, size_t size) {
        if (!SA_MAPPED(size)) free(block);
        else if (block) munmap(block, SA_PAGES(size));
    }
    /* Gives pages back while a table is copied from front to back, so both are never whole. */
    static inline void sa_done_with(void *block, size_t size, size_t start, size_t end) {
        uintptr_t at = (uintptr_t)block, step = size < 4 * SA_HUGE ? 65536 : SA_HUGE;
        uintptr_t to = (at + end) & ~(step - 1);
        if (size >= 4 * step && to > at + start && to - step >= at)
            madvise((void *)(to - step), step, MADV_DONTNEED);
    }
    #else
    #define sa_done_with(block, size, start, end) ((void)0)
    #define sa_allocate(size) calloc((size), 1)
    #define sa_release(block, size) free(block)
    #endif
    """
    void prefetch "sa_prefetch"(const void *address) noexcept nogil
    void pause "sa_pause"() noexcept nogil
    uint64_t fold "sa_fold"(uint64_t a, uint64_t b) noexcept nogil
    uint64_t load8 "sa_load8"(const void *address) noexcept nogil
    uint64_t load4 "sa_load4"(const void *address) noexcept nogil
    void *allocate_zeroed "sa_allocate"(size_t size) noexcept nogil
    void done_with "sa_done_with"(void *block, size_t size, size_t start, size_t end) noexcept nogil
    void give_back_freed "sa_give_back"() noexcept nogil
    void release "sa_release"(void *block, size_t size) noexcept nogil

    PyThreadState *PyEval_SaveThread()
    void PyEval_RestoreThread(PyThreadState *state)
    bint PyUnicode_IS_COMPACT_ASCII(PyObject *text)
    const uint8_t *PyUnicode_1BYTE_DATA(PyObject *text)
    Py_ssize_t PyUnicode_GET_LENGTH(PyObject *text)
    bint PyUnicode_CheckExact(PyObject *item)
