#include "common/words.h"
#include "tests/unit/scratch.h"

/* `expected` has each word in angle brackets, then "!" if the quotes are unbalanced. */
static void assert_split(const char *text, const char *expected)
{
    struct slice line = slice_of(text);
    char word[100];
    char found[200] = "";
    size_t length;
    int used = 0;
    enum words_result result;
    while ((result = words_next(&line, word, &length)) == WORDS_WORD)
        used += snprintf(found + used, sizeof(found) - used, "<%.*s>", (int)length, word);
    if (result == WORDS_UNBALANCED)
        found[used] = '!';
    assert_string_equal(found, expected);
}

static void spaces_separate_words(void **state)
{
    (void)state;
    assert_split("", "");
    assert_split(" \t\r\n\f\v", "");
    assert_split("  set\tkey \r value ", "<set><key><value>");
    assert_split("\fa\fb \vc\v", "<a\fb><c\v>");
    assert_split("a\\n #b", "<a\\n><#b>");
}

static void double_quotes_have_escapes(void **state)
{
    (void)state;
    assert_split("\"a b\" \"\" \"'\"", "<a b><><'>");
    assert_split("\"\\n\\r\\t\\b\\a\\\\\\\"\\q\"", "<\n\r\t\b\a\\\"q>");
    assert_split("\"\\x41\\xfF\\x4\\xzz\\X41\"", "<A\xffx4xzzX41>");
}

static void single_quotes_escape_only_themselves(void **state)
{
    (void)state;
    assert_split("'a \"b' '' '\\n\\x41' 'it\\'s'", "<a \"b><><\\n\\x41><it's>");
    assert_split("'a\\\\'", "!");
}

static void a_quote_may_open_inside_a_word_but_must_end_it(void **state)
{
    (void)state;
    assert_split("a\"b c\" d'e'\ff", "<ab c><de><f>");
    assert_split("a \"b\"c", "<a>!");
    assert_split("'a''b'", "!");
    assert_split("it's", "!");
    assert_split("\"a\\", "!");
    assert_split("\"\\x4", "!");
}

static void any_bytes_are_read_back_as_they_were_quoted(void **state)
{
    (void)state;
    static const char awkward[] = "\"'\\ \n\t\fx41#\0\x7f\xff";
    unsigned seed = 1;
    for (int round = 0; round < 20000; round++) {
        char bytes[12];
        size_t count = rand_r(&seed) % sizeof(bytes);
        for (size_t i = 0; i < count; i++) {
            int pick = rand_r(&seed);
            bytes[i] = (char)(round % 2 ? pick : awkward[pick % sizeof(awkward)]);
        }
        char *quoted = words_quote((struct slice){bytes, count});
        struct slice line = slice_of(quoted);
        char *word = memory_new(line.length, 1);
        size_t length;
        assert_null(strpbrk(quoted, "\r\n\033"));
        assert_int_equal(words_next(&line, word, &length), WORDS_WORD);
        assert_int_equal(length, count);
        assert_memory_equal(word, bytes, count);
        assert_int_equal(line.length, 0);
        free(word);
        free(quoted);
    }
}

static void a_plain_word_needs_no_quotes(void **state)
{
    (void)state;
    char *quoted = words_quote(slice_of("/var/lib/clé"));
    assert_string_equal(quoted, "/var/lib/clé");
    free(quoted);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(spaces_separate_words),
        cmocka_unit_test(double_quotes_have_escapes),
        cmocka_unit_test(single_quotes_escape_only_themselves),
        cmocka_unit_test(a_quote_may_open_inside_a_word_but_must_end_it),
        cmocka_unit_test(any_bytes_are_read_back_as_they_were_quoted),
        cmocka_unit_test(a_plain_word_needs_no_quotes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
