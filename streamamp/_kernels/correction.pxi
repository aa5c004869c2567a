# What `auto` adds to the plug-in's sum, and how sure it is.

@cython.final
cdef class Correction:
    cdef Mixture mixture

    def __init__(self, double shift, means, variances, weights):
        cdef size_t i
        if not len(means) == len(variances) == len(weights) <= MOST_PARTS:
            raise ValueError("too many shapes")
        self.mixture.shift, self.mixture.size = shift, len(means)
        for i in range(self.mixture.size):
            self.mixture.means[i], self.mixture.variances[i] = means[i], variances[i]
            self.mixture.weights[i] = weights[i]

    @property
    def shift(self):
        return self.mixture.shift

    def parts(self):
        cdef Mixture *own = &self.mixture
        return floats(own.means, own.size), floats(own.variances, own.size), floats(own.weights, own.size)

    def scaled(self, double means, double variances, double added=0):
        cdef Correction result = Correction.__new__(Correction)
        cdef size_t i
        result.mixture = self.mixture
        result.mixture.shift *= means
        for i in range(self.mixture.size):
            result.mixture.means[i] *= means
            result.mixture.variances[i] = self.mixture.variances[i] * variances + added
        return result

    def noise(self):
        cdef double total = 0
        cdef size_t i
        for i in range(self.mixture.size):
            total += self.mixture.weights[i] * self.mixture.variances[i]
        return total

    def bounds(self, double confidence, double z):
        cdef double ends[2]
        mixture_bounds(&self.mixture, (1 - confidence) / 2, z, ends)
        return ends[0], ends[1]


def faded(double shift, double variance, double start=DOUBT_FROM, double end=DOUBT_TO):
    return c_faded(shift, variance, start, end)
