# An open-addressing table from key to (N, N'), with linear probing.
#
# A slot's word holds N in its low half and N' in its high half. Once N + N' reaches 2**31 the word
# is the top bit plus the total, and the binomial split is drawn when the counts are read.

cdef extern from *:
    """
    #define SA_TOTAL_ONLY (1ULL << 63)
    #define SA_LARGE (1ULL << 31)
    """
    const uint64_t TOTAL_ONLY "SA_TOTAL_ONLY"
    const uint64_t LARGE "SA_LARGE"

cdef packed struct Slot:
    uint64_t key
    uint64_t word

cdef packed struct MaskedSlot:  # in an ordered sketch
    Slot slot
    uint32_t mask

cdef struct Table:
    char *slots
    size_t size
    size_t used
    size_t stride  # the size of a Slot, or of a MaskedSlot


cdef inline uint64_t word_total(uint64_t word) noexcept nogil:
    return word - TOTAL_ONLY if word & TOTAL_ONLY else (word >> 32) + <uint32_t>word


cdef inline uint64_t word_plus(uint64_t word, uint64_t first, uint64_t second) noexcept nogil:
    cdef uint64_t total = word_total(word) + first + second
    return TOTAL_ONLY | total if total >= LARGE else word + first + (second << 32)


cdef inline uint64_t second_count(const Slot *slot, uint64_t seed) noexcept nogil:
    if slot.word & TOTAL_ONLY:
        return approximate_heads(slot.word - TOTAL_ONLY, slot.key ^ mix(seed))
    return slot.word >> 32


cdef inline size_t home(uint64_t key, size_t size) noexcept nogil:
    # The low bits place a key, because the high bits decide whether it is sampled.
    return (<uint64_t><uint32_t>key * size) >> 32


cdef inline Slot *slot_at(const Table *table, size_t i) noexcept nogil:
    return <Slot *>(table.slots + i * table.stride)


cdef inline uint32_t *mask_of(Slot *slot) noexcept nogil:
    return <uint32_t *>(slot + 1)


cdef inline Slot *find_slot(const Table *table, uint64_t key) noexcept nogil:
    """The key's slot, or the empty one where it belongs. A table always has an empty slot."""
    cdef char *at = <char *>slot_at(table, home(key, table.size))
    cdef char *end = <char *>slot_at(table, table.size)
    while (<Slot *>at).key != key and (<Slot *>at).key != 0:
        at = at + table.stride if at + table.stride < end else table.slots
    return <Slot *>at


cdef inline void put_slot(const Table *table, Slot *slot) noexcept nogil:
    cdef Slot *target = find_slot(table, slot.key)
    target[0] = slot[0]
    if table.stride == sizeof(MaskedSlot):
        mask_of(target)[0] = mask_of(slot)[0]


cdef int rebuild(Table *table, size_t size, uint64_t threshold, size_t stride) except -1 nogil:
    """Move the keys up to `threshold` into a table of `size` slots, each of `stride` bytes."""
    cdef Table fresh = Table(<char *>allocate_zeroed(size * stride), size, 0, stride)
    cdef Slot *kept[BLOCK]
    cdef size_t start = 0, end, i, count
    if fresh.slots == NULL:
        raise MemoryError("no memory for the sketch's table")
    while start < table.size:
        # Gathering first avoids a branch that would be guessed wrong for every other slot.
        count, end = 0, min(start + BLOCK, table.size)
        for i in range(start, end):
            kept[count] = slot_at(table, i)
            count += slot_at(table, i).key - 1 < threshold
        for i in range(count):
            put_slot(&fresh, kept[i])
        fresh.used += count
        done_with(table.slots, table.size * table.stride, start * table.stride, end * table.stride)
        start = end
    drop_table(table)
    table[0] = fresh
    return 0


cdef inline void drop_table(Table *table) noexcept nogil:
    release(table.slots, table.size * table.stride)


cdef size_t count_keys(const Table *table, uint64_t threshold) noexcept nogil:
    cdef size_t i, count = 0
    for i in range(table.size):
        count += slot_at(table, i).key - 1 < threshold
    return count


cdef void remove_slot(Table *table, Slot *slot) noexcept nogil:
    """Empty a slot, and place again the keys whose search would now stop at it."""
    cdef size_t i = <size_t>(<char *>slot - table.slots) // table.stride
    cdef MaskedSlot lifted
    memset(slot, 0, table.stride)
    table.used -= 1
    while True:
        i = i + 1 if i + 1 < table.size else 0
        slot = slot_at(table, i)
        if slot.key == 0:
            return
        memcpy(&lifted, slot, table.stride)
        memset(slot, 0, table.stride)
        put_slot(table, <Slot *>&lifted)
