# Numbers, groups and orders arrays of keys in linear time, where NumPy would sort them.


def number_keys(const uint64_t[::1] keys not None, size_t expected=0):
    """Number the distinct keys as they first appear. Gives each row's number, and each first row.

    `expected`, a guess at how many there are, saves growing the table.
    """
    cdef size_t i, size = keys.shape[0]
    cdef uint64_t key
    cdef Slot *slot
    cdef Py_ssize_t[::1] numbers, firsts
    numbers = number_array = np.empty(size, np.intp)
    firsts = first_array = np.empty(size, np.intp)
    cdef Table table = Table(NULL, 0, 0, sizeof(Slot))
    try:
        with nogil:
            rebuild(&table, max(2 * expected, <size_t>2048), UINT64_MAX, sizeof(Slot))
            for i in range(size):
                if 2 * table.used > table.size:
                    rebuild(&table, 4 * table.size, UINT64_MAX, sizeof(Slot))
                key = max(mix(keys[i] + GOLDEN), <uint64_t>1)  # 0 is a key here too
                slot = find_slot(&table, key)
                if slot.key == 0:
                    slot.key, slot.word = key, table.used
                    firsts[table.used] = i
                    table.used += 1
                numbers[i] = slot.word
    finally:
        drop_table(&table)
    return number_array, first_array[: table.used]


def group_by_number(const uint64_t[::1] values not None, const Py_ssize_t[::1] numbers not None,
                    size_t count):
    """The values in order of their numbers, which are below `count`, and where each number's end.

    Values with the same number keep their order.
    """
    cdef size_t i, start = 0, size = values.shape[0]
    cdef uint64_t[::1] grouped
    cdef Py_ssize_t[::1] ends
    if numbers.shape[0] != values.shape[0]:
        raise ValueError("values and numbers differ in length")
    grouped = grouped_array = np.empty(size, np.uint64)
    ends = end_array = np.zeros(count, np.intp)
    with nogil:
        for i in range(size):
            if <size_t>numbers[i] >= count:
                raise ValueError("a number is out of range")
            ends[numbers[i]] += 1
        for i in range(count):
            ends[i], start = start, start + ends[i]
        for i in range(size):
            grouped[ends[numbers[i]]] = values[i]
            ends[numbers[i]] += 1
    return grouped_array, end_array


cdef inline uint64_t low_half_first(uint64_t key) noexcept nogil:
    return key << 32 | key >> 32


def sort_by_home(uint64_t[::1] keys not None, list others not None):
    """Put rows in order of their keys' low halves, then high halves, in place.

    Tables and trackers hold keys in nearly this order, so each row has only a few steps to go.
    """
    cdef size_t i, at, c, size = keys.shape[0], count = len(others)
    cdef uint64_t key
    cdef void *columns[3]
    cdef bint narrow[3]
    if count > 3:
        raise ValueError("there are too many columns")
    for c, column in enumerate(others):
        if column.shape != (size,) or column.itemsize not in (4, 8) or not column.flags.carray:
            raise ValueError("the columns differ in length or type")
        columns[c], narrow[c] = start_of(column), column.itemsize == 4
    with nogil:
        for i in range(1, size):
            key, at = low_half_first(keys[i]), i
            while at and low_half_first(keys[at - 1]) > key:
                at -= 1
            move_back(&keys[0], i, at)
            for c in range(count):
                if narrow[c]:
                    move_back(<uint32_t *>columns[c], i, at)
                else:
                    move_back(<uint64_t *>columns[c], i, at)


ctypedef fused Word:
    uint32_t
    uint64_t


cdef inline void move_back(Word *column, size_t row, size_t to) noexcept nogil:
    while row > to:
        column[row - 1], column[row] = column[row], column[row - 1]
        row -= 1


def find_keys(const uint64_t[::1] keys not None, const uint64_t[::1] wanted not None):
    """Each wanted key's row in `keys`, or -1. Both are in home order."""
    cdef Py_ssize_t i, row = 0, size = keys.shape[0]
    cdef Py_ssize_t[::1] rows
    rows = row_array = np.empty(wanted.shape[0], np.intp)
    with nogil:
        for i in range(wanted.shape[0]):
            while row < size and low_half_first(keys[row]) < low_half_first(wanted[i]):
                row += 1
            rows[i] = row if row < size and keys[row] == wanted[i] else -1
    return row_array
