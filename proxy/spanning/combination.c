#include "proxy/spanning/combination.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/memory.h"

#define ORDER_OF(left, right) (((left) > (right)) - ((left) < (right)))

void combination_prepare(struct combination *combination, size_t input_count)
{
    combination->inputs = memory_new(input_count, sizeof(*combination->inputs));
    combination->input_count = input_count;
    for (size_t input = 0; input < input_count; input++)
        combination->inputs[input].weight = 1;
}

void combination_add(struct combination *combination, size_t input, struct slice name, double score)
{
    if (combination->member_count == combination->capacity) {
        combination->capacity = 2 * combination->capacity + 16;
        combination->members = memory_resize(combination->members, combination->capacity,
                                             sizeof(*combination->members));
    }
    combination->members[combination->member_count++] =
        (struct combination_member){.name = name, .score = score, .input = (uint32_t)input};
}

static int compare_names(struct slice left, struct slice right)
{
    size_t shared = MIN(left.length, right.length);
    int order = shared > 0 ? memcmp(left.data, right.data, shared) : 0;
    return order != 0 ? order : ORDER_OF(left.length, right.length);
}

/* Redis takes a member's scores from the smallest input up, and from equal ones in the call's
 * order. That shows in a sum's last digit. */
static int compare_for_merging(const void *left_member, const void *right_member, void *context)
{
    const struct combination_member *left = left_member, *right = right_member;
    const struct combination_input *inputs = context;
    int order = compare_names(left->name, right->name);
    if (order == 0)
        order = ORDER_OF(inputs[left->input].cardinality, inputs[right->input].cardinality);
    return order != 0 ? order : ORDER_OF(left->input, right->input);
}

static double zero_if_undefined(double score)
{
    return isnan(score) ? 0 : score;
}

/* Zero times infinity is 0, except in an intersection's later inputs. There it makes the sum so far
 * 0, and is neither a minimum nor a maximum. */
static double score_of(const struct combination *combination,
                       const struct combination_member *first, const struct combination_member *end)
{
    double total = zero_if_undefined(first->score * combination->inputs[first->input].weight);
    for (const struct combination_member *member = first + 1; member < end; member++) {
        /* Volatile, or a fused multiply-add could round once where Redis rounds twice. */
        volatile double score = member->score * combination->inputs[member->input].weight;
        if (combination->operation == COMBINATION_UNION)
            score = zero_if_undefined(score);
        if (combination->aggregate == COMBINATION_SUM)
            total = zero_if_undefined(total + score);
        else if (combination->aggregate == COMBINATION_MIN ? score < total : score > total)
            total = score;
    }
    return total;
}

static bool is_in_result(const struct combination *combination,
                         const struct combination_member *first, size_t count)
{
    if (combination->operation == COMBINATION_INTERSECTION)
        return count == combination->input_count;
    return combination->operation == COMBINATION_UNION || (count == 1 && first->input == 0);
}

void combination_compute(struct combination *combination)
{
    if (combination->member_count == 0)
        return;
    struct combination_member *members = combination->members;
    const struct combination_member *end = members + combination->member_count;
    qsort_r(members, combination->member_count, sizeof(*members), compare_for_merging,
            combination->inputs);
    size_t kept = 0;
    for (const struct combination_member *first = members, *next; first < end; first = next) {
        for (next = first + 1; next < end && slice_equal(next->name, first->name);)
            next++;
        if (!is_in_result(combination, first, next - first))
            continue;
        members[kept] = (struct combination_member){.name = first->name,
                                                    .score = score_of(combination, first, next),
                                                    .rank = (uint32_t)kept};
        kept++;
    }
    combination->member_count = kept;
}

static int compare_scores(const void *left_member, const void *right_member)
{
    const struct combination_member *left = left_member, *right = right_member;
    int order = ORDER_OF(left->score, right->score);
    return order != 0 ? order : ORDER_OF(left->rank, right->rank);
}

static int compare_integers(const void *left_member, const void *right_member)
{
    struct slice left = ((const struct combination_member *)left_member)->name;
    struct slice right = ((const struct combination_member *)right_member)->name;
    bool is_negative = left.data[0] == '-';
    if (is_negative != (right.data[0] == '-'))
        return is_negative ? -1 : 1;
    int order = ORDER_OF(left.length, right.length);
    if (order == 0)
        order = ORDER_OF(memcmp(left.data, right.data, left.length), 0);
    return is_negative ? -order : order;
}

static bool holds_only_integers(const struct combination *combination)
{
    int64_t value;
    for (size_t index = 0; index < combination->member_count; index++)
        if (!slice_to_integer(combination->members[index].name, &value))
            return false;
    return true;
}

/* A set has no promised order, but Redis lists a small one of integers from the lowest up. */
void combination_sort(struct combination *combination)
{
    if (combination->member_count > 0 &&
        (combination->is_scored || holds_only_integers(combination)))
        qsort(combination->members, combination->member_count, sizeof(*combination->members),
              combination->is_scored ? compare_scores : compare_integers);
}

void combination_release(struct combination *combination)
{
    free(combination->inputs);
    free(combination->members);
}

bool combination_read_score(struct slice text, double *score)
{
    char copy[512], *end;
    if (text.length == 0 || text.length >= sizeof(copy) || isspace((unsigned char)text.data[0]))
        return false;
    memcpy(copy, text.data, text.length);
    copy[text.length] = '\0';
    errno = 0;
    *score = strtod(copy, &end);
    bool is_out_of_range = errno == ERANGE && (isinf(*score) || *score == 0);
    return end == copy + text.length && !isnan(*score) && !is_out_of_range;
}
