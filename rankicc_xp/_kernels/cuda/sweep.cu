// The core's `evaluate` for a block of replicates. The kernels run in the order of this file.
//
// `weigh`, `offset` and `score` are a reduce-then-scan prefix sum of weights, in order of value.
// `gather` and `join` are a segmented reduction in order of unit, with a carry between chunks.
//
// A thread is one replicate of one chunk of rows, and replicates come last in every array, so a
// warp reads and writes neighbouring addresses. Except in `spread`, each sum is made by one
// thread, in an order that the data alone decide. There is no shared memory and no barrier, so a
// CPU can run this too.
//
// Two types are given to the compiler: Count, a multiplicity, and Mass, a sum of weights. Mass is
// int where that is exact, and else double. A null array of factors stands for ones.

typedef unsigned char Byte;
typedef long long Index;
typedef unsigned long long Bits;

#define KERNEL extern "C" __global__ void
#define IN(type) const type* __restrict__
#define OUT(type) type* __restrict__

// What a thread works on. The grid's second axis counts levels, or their distinct weightings.
struct Task {
    Index item, replicate, layer;

    __device__ Task(Index n_replicates) {
        const Index thread = (Index)blockIdx.x * blockDim.x + threadIdx.x;
        item = thread / n_replicates;
        replicate = thread % n_replicates;
        layer = blockIdx.y;
    }
};

// Make one draw of a unit, and count it in a byte: no count reaches 256 in 1e500 replicates.
// The random numbers are those of `_backends/base/counters.py`.
KERNEL draw(Index n_units, Index n_replicates, Index state, OUT(Byte) counts) {
    const Task task(n_replicates);
    if (task.item >= n_units) return;
    Bits z = (Bits)state + (Bits)(task.replicate * n_units + task.item) * 0x9E3779B97F4A7C15ull;
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ull;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBull;
    const double uniform = (double)((z ^ (z >> 31)) >> 11) / 9007199254740992.0;
    const Index at = (Index)(uniform * (double)n_units) * n_replicates + task.replicate;
    atomicAdd((unsigned int*)counts + at / 4, 1u << (8 * (at % 4)));
}

// The rows in order of value, as one replicate sees them.
struct RankedRows {
    IN(Index) owners;
    IN(Index) ties;
    IN(double) weights;
    IN(Count) counts;
    Index n_replicates;

    __device__ Index value(Index row) const { return ties ? ties[row] : row; }

    __device__ Mass mass(Index row) const {
        const Mass count = (Mass)counts[owners[row] * n_replicates];
        return weights ? count * (Mass)weights[row] : count;
    }
};

// Total each chunk's weight, and its head: the weight before its last value.
KERNEL weigh(
    Index n_chunks, Index n_replicates, Index n_outcomes, Index n_rows, Index count_stride,
    IN(Count) counts, IN(Index) bounds, IN(Index) owners, IN(Index) ties, IN(double) weights,
    OUT(Mass) totals, OUT(Mass) heads
) {
    const Task task(n_replicates);
    if (task.item >= n_chunks) return;
    const Index first = bounds[task.item], stop = bounds[task.item + 1];
    const RankedRows rows = {
        owners, ties, weights ? weights + task.layer * n_outcomes * n_rows : weights,
        counts + first / n_rows * count_stride + task.replicate, n_replicates};

    const Index last_value = rows.value(stop - 1);
    Mass total = 0, head = 0;
#pragma unroll 4
    for (Index row = first; row < stop; ++row) {
        total += rows.mass(row);
        if (rows.value(row) != last_value) head = total;
    }
    const Index at = (task.layer * n_chunks + task.item) * n_replicates + task.replicate;
    totals[at] = total;
    heads[at] = head;
}

// Exclusive scans, up and down: the weight of each chunk's earlier and later ones in its stratum.
KERNEL offset(
    Index n_strata, Index n_replicates, Index n_chunks, IN(Index) strata, IN(Mass) totals,
    OUT(Mass) before, OUT(Mass) after
) {
    const Task task(n_replicates);
    if (task.item >= n_strata) return;
    const Index first = strata[task.item], last = strata[task.item + 1] - 1;
    const Index base = task.layer * n_chunks * n_replicates + task.replicate;
    Mass rising = 0, falling = 0;
#pragma unroll 4
    for (Index step = 0; step <= last - first; ++step) {
        const Index up = base + (first + step) * n_replicates;
        const Index down = base + (last - step) * n_replicates;
        before[up] = rising;
        after[down] = falling;
        rising += totals[up];
        falling += totals[down];
    }
}

// Score each value by the weight below it less the weight above it: twice its centred ridit, and
// exactly 0 if it has all the weight. A run of ties is scored by the chunk in which it ends.
KERNEL score(
    Index n_chunks, Index n_replicates, Index n_outcomes, Index n_rows, Index count_stride,
    IN(Count) counts, IN(Index) bounds, IN(Index) owners, IN(Index) ties, IN(double) weights,
    Index n_values, IN(Index) origins, IN(Mass) totals, IN(Mass) heads, IN(Mass) before,
    IN(Mass) after, OUT(Mass) scores
) {
    const Task task(n_replicates);
    if (task.item >= n_chunks) return;
    const Index first = bounds[task.item], stop = bounds[task.item + 1];
    const RankedRows rows = {
        owners, ties, weights ? weights + task.layer * n_outcomes * n_rows : weights,
        counts + first / n_rows * count_stride + task.replicate, n_replicates};
    scores += task.layer * n_values * n_replicates + task.replicate;

    const Index base = task.layer * n_chunks * n_replicates + task.replicate;
    const Index at = base + task.item * n_replicates;
    const Index origin = base + origins[task.item] * n_replicates;
    const Mass earlier = before[at], total = totals[at], later = after[at];
    // Integers serve only where there is one stratum, whose scale cancels in the estimate.
    const Mass all = earlier + total + later;
    const Mass scale = sizeof(Mass) == sizeof(int) || all == 0 ? 1 : 1 / all;

    Mass below = origin == at ? earlier : before[origin] + heads[origin], upto = 0;
#pragma unroll 4
    for (Index row = first; row < stop; ++row) {
        upto += rows.mass(row);
        if (rows.value(row) != rows.value(row + 1)) {
            scores[rows.value(row) * n_replicates] = scale * (below - (later + (total - upto)));
            below = earlier + upto;
        }
    }
}

// Where the rows come in partitions, add each score to its unit's sum. Two more sums follow the
// units': the variance, and the pairs of a row with itself, which the square of a sum includes.
KERNEL spread(
    Index n_chunks, Index n_replicates, Index n_outcomes, Index n_rows, Index count_stride,
    IN(Count) counts, IN(Index) bounds, IN(Index) owners, IN(Index) ties, IN(double) weights,
    Index n_values, IN(Mass) scores, IN(Index) units, IN(double) frequency, IN(double) self_pairs,
    IN(double) pair_weights, Index n_units, OUT(double) sums
) {
    const Task task(n_replicates);
    if (task.item >= n_chunks) return;
    const Index first = bounds[task.item], stop = bounds[task.item + 1];
    const RankedRows rows = {
        owners, ties, weights ? weights + task.layer * n_outcomes * n_rows : weights,
        counts + first / n_rows * count_stride + task.replicate, n_replicates};
    scores += task.layer * n_values * n_replicates + task.replicate;
    sums += task.layer * (n_units + 2) * n_replicates + task.replicate;

    double variance = 0, own_pairs = 0;
    for (Index row = first; row < stop; ++row) {
        const double count = (double)rows.counts[owners[row] * n_replicates];
        if (count == 0) continue;
        const double d = (double)scores[rows.value(row) * n_replicates];
        atomicAdd(sums + units[row] * n_replicates, frequency ? frequency[row] * d : d);
        variance += rows.mass(row) * d * d;
        own_pairs += count * pair_weights[units[row]] * (self_pairs ? self_pairs[row] : 1) * d * d;
    }
    atomicAdd(sums + n_units * n_replicates, variance);
    atomicAdd(sums + (n_units + 1) * n_replicates, own_pairs);
}

// A chunk's record: its two sums, and the carries from which `join` makes the pairs between chunks.
enum {
    COVARIANCE,
    VARIANCE,
    OPENED,  // the most that began in the chunk: NOTHING, a CHILD or a UNIT
    FIRST_CHILD,  // the scores that continue the last chunk's child, times the weight of a pair
    LATER_CHILDREN,  // the same for the other scores that continue its unit
    LAST_CHILD,  // the scores of the child in which the chunk ends
    EARLIER_CHILDREN,  // and those of the earlier children of that unit
    N_FIELDS
};
enum { NOTHING, CHILD, UNIT };

// Walk the rows in order of unit, and add up the products of the scores of different children.
// A piece is the rows of one innermost unit in one chunk, or else a unit that `spread` has summed.
KERNEL gather(
    Index n_chunks, Index n_replicates, Index n_outcomes, Index count_stride, IN(Count) counts,
    Index score_stride, IN(Mass) scores, Index n_pieces, IN(Index) chunks, IN(Index) owners,
    IN(Byte) opens, IN(double) pair_weights, IN(double) unit_weights, IN(Index) pieces,
    IN(Index) values, IN(double) frequency, IN(double) weight, IN(double) self_pairs,
    OUT(double) records
) {
    const Task task(n_replicates);
    if (task.item >= n_chunks) return;
    const Index depth = gridDim.y - 1 - task.layer;
    counts += task.item / (n_chunks / n_outcomes) * count_stride + task.replicate;
    scores += task.layer * score_stride + task.replicate;

    double covariance = 0, variance = 0, first_child = 0, later = 0, child = 0, earlier = 0;
    int opened = NOTHING;
    for (Index piece = chunks[task.item]; piece < chunks[task.item + 1]; ++piece) {
        double sum = pieces ? 0 : scores[piece * n_replicates], squares = 0, weighted_squares = 0;
        const Index first = pieces ? pieces[piece] : 0, stop = pieces ? pieces[piece + 1] : 0;
#pragma unroll 4
        for (Index row = first; row < stop; ++row) {
            const double d = (double)scores[values[row] * n_replicates], square = d * d;
            const double observations = frequency ? frequency[row] : 1;
            sum += observations * d;
            squares += (self_pairs ? self_pairs[row] : observations) * square;
            if (weight) weighted_squares += weight[row] * square;
        }
        if (opens[piece] > depth) {
            opened = UNIT;
            earlier = child = 0;
        } else if (opens[piece] == depth) {
            opened = opened == UNIT ? UNIT : CHILD;
            earlier += child;
            child = 0;
        }
        const double count = (double)counts[(owners ? owners[piece] : piece) * n_replicates];
        const double per_pair = count * pair_weights[task.layer * n_pieces + piece];
        const double per_row = pieces ? count * unit_weights[task.layer * n_pieces + piece] : 0;
        variance += per_row * (weight ? weighted_squares : squares);
        covariance += per_pair * (2 * sum * earlier + (depth == 0 ? sum * sum - squares : 0));
        if (opened == NOTHING) first_child += per_pair * sum;
        if (opened == CHILD) later += per_pair * sum;
        child += sum;
    }

    records += (task.layer * n_chunks + task.item) * N_FIELDS * n_replicates + task.replicate;
    records[COVARIANCE * n_replicates] = covariance;
    records[VARIANCE * n_replicates] = variance;
    records[OPENED * n_replicates] = opened;
    records[FIRST_CHILD * n_replicates] = first_child;
    records[LATER_CHILDREN * n_replicates] = later;
    records[LAST_CHILD * n_replicates] = child;
    records[EARLIER_CHILDREN * n_replicates] = earlier;
}

// Add up the records of each outcome, with the pairs whose two scores lie in different chunks.
KERNEL join(
    Index n_outcomes, Index n_replicates, Index n_chunks, IN(double) records,
    OUT(double) covariances, OUT(double) variances
) {
    const Task task(n_replicates);
    if (task.item >= n_outcomes) return;
    const Index each = n_chunks / n_outcomes, result = task.layer * n_outcomes + task.item;
    records += result * each * N_FIELDS * n_replicates + task.replicate;

    double covariance = 0, variance = 0, child = 0, earlier = 0;
#pragma unroll 2
    for (Index chunk = 0; chunk < each; ++chunk, records += N_FIELDS * n_replicates) {
        const double across = records[FIRST_CHILD * n_replicates] * earlier
            + records[LATER_CHILDREN * n_replicates] * (earlier + child);
        covariance += records[COVARIANCE * n_replicates] + 2 * across;
        variance += records[VARIANCE * n_replicates];
        const int opened = (int)records[OPENED * n_replicates];
        earlier = opened == UNIT ? 0 : opened == CHILD ? earlier + child : earlier;
        earlier += records[EARLIER_CHILDREN * n_replicates];
        child = (opened == NOTHING ? child : 0) + records[LAST_CHILD * n_replicates];
    }
    covariances[result * n_replicates + task.replicate] = covariance;
    variances[result * n_replicates + task.replicate] = variance;
}
