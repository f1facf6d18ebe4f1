/* The corners of scores and order that random calls seldom reach. */
#include "proxy/spanning/combination.h"

#include <math.h>

#include "tests/unit/scratch.h"

struct term {
    double score, weight;
    uint64_t cardinality;
};

/* Of one member that is in every input. */
static double total_of(enum combination_operation operation, const struct term terms[3])
{
    struct combination combination = {.operation = operation, .is_scored = true};
    combination_prepare(&combination, 3);
    for (size_t input = 0; input < 3; input++) {
        combination.inputs[input] =
            (struct combination_input){terms[input].weight, terms[input].cardinality};
        combination_add(&combination, input, BYTES("member"), terms[input].score);
    }
    combination_compute(&combination);
    assert_int_equal(combination.member_count, 1);
    double total = combination.members[0].score;
    combination_release(&combination);
    return total;
}

static void scores_are_summed_from_the_smallest_input_up(void **state)
{
    (void)state;
    struct term terms[] = {{0.1, 1, 5}, {0.2, 1, 5}, {0.3, 1, 5}};
    assert_true(total_of(COMBINATION_UNION, terms) == 0.60000000000000009);
    terms[0].cardinality = 6;
    assert_true(total_of(COMBINATION_UNION, terms) == 0.6);
}

static void zero_times_infinity_resets_only_the_sum_of_an_intersection(void **state)
{
    (void)state;
    const struct term terms[] = {{4, 1, 1}, {INFINITY, 0, 1}, {3, 1, 1}};
    assert_true(total_of(COMBINATION_UNION, terms) == 7);
    assert_true(total_of(COMBINATION_INTERSECTION, terms) == 3);
}

static void a_set_of_integers_is_listed_from_the_lowest_up(void **state)
{
    (void)state;
    const char *names[] = {"-9223372036854775808", "-10", "-9", "-1", "0", "9", "10"};
    struct combination combination = {.operation = COMBINATION_UNION};
    combination_prepare(&combination, 1);
    for (size_t index = ARRAY_LENGTH(names); index-- > 0;)
        combination_add(&combination, 0, slice_of(names[index]), 1);
    combination_compute(&combination);
    combination_sort(&combination);
    assert_int_equal(combination.member_count, ARRAY_LENGTH(names));
    for (size_t index = 0; index < ARRAY_LENGTH(names); index++)
        assert_true(slice_equal(combination.members[index].name, slice_of(names[index])));
    combination_release(&combination);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(scores_are_summed_from_the_smallest_input_up),
        cmocka_unit_test(zero_times_infinity_resets_only_the_sum_of_an_intersection),
        cmocka_unit_test(a_set_of_integers_is_listed_from_the_lowest_up),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
