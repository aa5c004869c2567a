# A store's contents as arrays, and back: for snapshots, merges, copies and files.

cdef object KEY = np.dtype(np.uint64), COUNT = np.dtype(np.int64), MASK = np.dtype(np.uint32)
cdef object NARROW = np.dtype(np.int32)
cdef object CREDIT = np.dtype(np.float32), empty = np.empty
cdef tuple NO_TRACKER = (empty(0, KEY), empty(0, COUNT), empty(0, CREDIT), empty(0, MASK))
# A named tuple's own constructor is Python code, which must not run under the lock.
cdef object new_tuple = tuple.__new__


cdef void *start_of(array) except? NULL:
    """Several times as quick as a typed memoryview, which matters for thousands of small sketches."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, 0)
    cdef void *start = view.buf
    PyBuffer_Release(&view)
    return start


cdef object export_store(Store *store, uint64_t hash_seed, bint lean):
    """`lean` is for a snapshot, which must not take more memory than its sketch.

    Many counts then get 32 bits if they fit, and past its first buckets the tracker gives only the
    items that it has seen twice.
    """
    cdef size_t i, rows = store.table.used, places = 0, whole = store.tracker.size * WAYS
    cdef int64_t *events
    cdef bint narrow = lean and rows >= LONG_WORK and not has_large_counts(&store.table)
    if lean and rows >= 1 << 19:
        give_back_freed()  # a reader leaves a few MiB behind, and beside this work it costs nothing
    if lean:
        whole = min(whole, <size_t>(BUCKETS_IN_FULL * WAYS))
    for i in range(store.tracker.size * WAYS):
        places += is_exported(store, i, whole)
    width = NARROW if narrow else COUNT
    keys, first, second = empty(rows, KEY), empty(rows, width), empty(rows, width)
    tracked, held, credit, no_masks = NO_TRACKER
    if places:
        tracked, held, credit = empty(places, KEY), empty(places, COUNT), empty(places, CREDIT)
    order = masks = tracked_masks = None
    if store.blocks != NULL:
        masks, tracked_masks = empty(rows, MASK), empty(places, MASK) if places else no_masks
        block_events = empty(store.blocks.span, COUNT)
        events = <int64_t *>start_of(block_events)
        for i in range(store.blocks.span):
            events[i] = store.blocks.events[(store.blocks.low + <int64_t>i) & 31]
        order = new_tuple(StoredOrder, (
            store.blocks.given, store.blocks.shift, store.blocks.low, store.blocks.next,
            block_events, masks, tracked_masks,
        ))
    export_rows(
        store, <uint64_t *>start_of(keys), start_of(first), start_of(second), narrow,
        NULL if masks is None else <uint32_t *>start_of(masks),
    )
    if places:
        export_tracker(
            store, whole, <uint64_t *>start_of(tracked), <uint64_t *>start_of(held),
            <float *>start_of(credit),
            NULL if masks is None else <uint32_t *>start_of(tracked_masks),
        )
    return new_tuple(Contents, (
        store.memory, store.coin.seed, hash_seed, store.coin.tosses, store.events, store.missing,
        store.threshold, keys, first, second, tracked, held, credit,
        order, None if store.names == NULL else export_names(store),
    ))


cdef bint has_large_counts(const Table *table) noexcept:
    cdef uint64_t words = 0
    cdef size_t i
    for i in range(table.size):
        words |= slot_at(table, i).word
    return words & TOTAL_ONLY != 0


cdef inline bint is_exported(const Store *store, size_t place, size_t whole) noexcept:
    return place < whole or store.tracker.buckets[place // WAYS].held[place % WAYS] >= 2


cdef void export_rows(const Store *store, uint64_t *keys, void *first, void *second, bint narrow,
                      uint32_t *masks) noexcept:
    cdef Table table = store.table
    cdef size_t i = 0, row = 0
    cdef Slot *slot
    cdef PyThreadState *state = let_others_run(table.used)
    while row < table.used:
        # An empty slot is written too, and then overwritten: that needs no branch.
        slot = slot_at(&table, i)
        keys[row] = slot.key
        if narrow:
            (<uint32_t *>first)[row], (<uint32_t *>second)[row] = <uint32_t>slot.word, slot.word >> 32
        else:
            (<uint64_t *>second)[row] = second_count(slot, store.coin.seed)
            (<uint64_t *>first)[row] = word_total(slot.word) - (<uint64_t *>second)[row]
        if masks != NULL:
            masks[row] = rotated(mask_of(slot)[0], store.blocks.low)
        row += slot.key != 0
        i += 1
    resume(state)


cdef void export_tracker(const Store *store, size_t whole, uint64_t *keys, uint64_t *held,
                         float *credit, uint32_t *masks) noexcept:
    cdef const Bucket *bucket
    cdef size_t i, way, row = 0
    cdef PyThreadState *state = let_others_run(store.tracker.size * WAYS)
    for i in range(store.tracker.size * WAYS):
        if not is_exported(store, i, whole):
            continue
        bucket, way = store.tracker.buckets + i // WAYS, i % WAYS
        keys[row], held[row], credit[row] = bucket.keys[way], bucket.held[way], bucket.credit[way]
        if masks != NULL:
            masks[row] = rotated(store.tracker.masks[i], store.blocks.low)
        row += 1
    resume(state)


cdef int absorb(Store *store, contents, bint restore, bint shard) except -1:
    """Add another sketch's `Contents`. With `restore`, become that sketch, from empty."""
    cdef const uint64_t[::1] tracked = contents.tracked
    cdef const int64_t[::1] held = contents.held
    cdef const float[::1] credit = contents.credit
    cdef const uint32_t[::1] masks = None, tracked_masks = None
    cdef size_t i, buckets = tracked.shape[0] // WAYS
    cdef uint64_t threshold = contents.threshold, before = store.events, events = contents.events
    cdef uint32_t mask = 0
    cdef Bucket *bucket
    cdef Blocks other
    cdef Moves moves
    if not tracked.shape[0] == held.shape[0] == credit.shape[0] == <Py_ssize_t>buckets * WAYS:
        raise ValueError("the tracked items do not fill whole buckets")
    if restore and (store.tracker.size or buckets > most_buckets(store)):
        raise ValueError("the tracked items do not fit the memory cap")
    order = contents.order
    if store.blocks != NULL and events:
        if order is None or (store.blocks.span and store.blocks.given != order.given):
            forget_order(store)
        else:
            masks, tracked_masks = order.masks, order.tracked_masks
            if tracked_masks.shape[0] != tracked.shape[0]:
                raise ValueError("keys and masks differ in length")
            other = blocks_of(order)
            join_blocks(store, &other, order.low, shard, &moves)
    if buckets and not store.tracker.size:
        # No larger than the counts justify, so that a stored sketch stays small.
        start_sampling(store, min(max(buckets, store.table.used), most_buckets(store)), threshold)
    elif threshold < store.threshold and buckets:
        thin(store, threshold)
    absorb_rows(store, contents.keys, contents.first, contents.second, masks, &moves, buckets == 0)
    if restore and store.threshold != threshold:
        raise ValueError("it holds more items than its memory cap allows")
    for i in range(buckets * WAYS):
        if masks is not None:
            mask = moved(&moves, tracked_masks[i])
        if restore:
            bucket = store.tracker.buckets + i // WAYS
            bucket.keys[i % WAYS] = tracked[i]
            bucket.held[i % WAYS] = held[i]
            bucket.credit[i % WAYS] = credit[i]
            if masks is not None:
                store.tracker.masks[i] = mask
        elif tracked[i]:
            track(&store.tracker, tracked[i], held[i], store.coin.seed + before + i, mask)
    store.events = before + events
    store.missing += <uint64_t>contents.missing
    if store.names != NULL and events:
        absorb_names(store, contents.names, restore)
    return 0


cdef int absorb_rows(Store *store, const uint64_t[::1] keys, const int64_t[::1] first,
                     const int64_t[::1] second, const uint32_t[::1] masks, const Moves *moves,
                     bint whole_stream) except -1:
    cdef size_t size = keys.shape[0]
    cdef bint ordered = masks is not None
    if not keys.shape[0] == first.shape[0] == second.shape[0] == (masks.shape[0] if ordered else size):
        raise ValueError("keys, counts and masks differ in length")
    # Rows come in the other table's order, and would pile up at the front of this one.
    # A golden-ratio stride spreads every prefix of them evenly.
    cdef size_t stride = <size_t>(size * 0.6180339887) + 1
    while gcd(stride, size) > 1:
        stride += 1
    if size < LONG_WORK:
        return add_spread(store, keys, first, second, masks, ordered, moves, whole_stream, stride)
    with nogil:
        return add_spread(store, keys, first, second, masks, ordered, moves, whole_stream, stride)


cdef int add_spread(Store *store, const uint64_t[::1] keys, const int64_t[::1] first,
                    const int64_t[::1] second, const uint32_t[::1] masks, bint ordered,
                    const Moves *moves, bint whole_stream, size_t stride) except -1 nogil:
    cdef size_t size = keys.shape[0], done = 0, row = 0, i, count
    cdef size_t rows[BLOCK]
    cdef uint32_t mask = 0
    cdef Slot *slot
    while done < size:
        count = min(<size_t>BLOCK, size - done)
        for i in range(count):
            row = (row + stride) % size
            rows[i] = row
            prefetch(&first[row])
            prefetch(&second[row])
            if ordered:
                prefetch(&masks[row])
            prefetch_key(store, keys[row])
        for i in range(count):
            row = rows[i]
            if ordered:
                mask = moved(moves, masks[row])
            slot = slot_for(store, keys[row])
            if whole_stream:
                add_split(store, slot, keys[row], first[row], second[row], mask)
            else:
                add_sampled(store, slot, keys[row], first[row], second[row], mask)
        done += count
    return 0
