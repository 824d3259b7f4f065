/* The rules of each format but CSV, detection, and what is skipped or refused. */
#include "common/list/input/stream.h"
#include "tests/support/reading.h"
#include "tests/support/suite.h"

#define MD5_A "0123456789abcdef0123456789abcdef"
#define MD5_B "fedcba9876543210fedcba9876543210"
#define MD5_B_UPPER "FEDCBA9876543210FEDCBA9876543210"
#define TEN "a\nb\nc\nd\ne\nf\ng\nh\ni\nj\n"
#define TEN_TAKEN "a|b|c|d|e|f|g|h|i|j|"

static const struct list_case cases[] = {
    /* lines, raw and words */
    LIST_CASE("l", "", "one\ntwo words\n", "one|two words|",
              "l: format=lines (detected) match=exact: 2 keywords from 2 of 2 lines\n"),
    LIST_CASE("l", "", "one\r\ntwo\rthree\n\r\nlast", "one|two|three|last|", "4 of 5 lines"),
    LIST_CASE("l", "", "", "", "0 keywords"),
    LIST_CASE("l", "", "  one\t\n\n \t\ntwo \n", "one|two|",
              "2 trimmed of blanks; skipped 2 blank"),
    LIST_CASE("l", "", "\u00a0one\ntwo\u00a0\nsix\u3000\nten\u200b\n\ufeffend\u205f\na\u00a0b\n",
              "one|two|six|ten|end|a\u00a0b|", "5 trimmed"),
    LIST_CASE("l", "", "one\r\ntwo\r\n\x1a", "one|two|", "1 blank"),
    LIST_CASE("l", "", "# note\n#\n####\n  # more\n#hashtag\nC# dev\n## x\n",
              "#hashtag|C# dev|## x|",
              "skipped 4 comment\nwarning: l: line 5: \"#hashtag\" is taken whole"),
    LIST_CASE("l", "match=nocase", "Stra\u00dfe\nE\u0301\n", "strasse|\u00e9|", "match=nocase"),
    LIST_CASE("l", "match=domain", "#x\n*.A.example # why\n.b.example.\nb\u00fccher.example#\n",
              "a.example|b.example|xn--bcher-kva.example|", "skipped 1 comment"),
    LIST_CASE("l", "match=host", "a.example\nhttp://b.example/\nc.example\n",
              "a.example|c.example|",
              "warning: l: skipped 1 unusable entry: line 2: \"http://b.example/\" is not a host"),
    LIST_CASE("l", "", "a.example\n*.b.example\n", "a.example|*.b.example|",
              "warning: l: line 1: \"a.example\" is found only as it is spelled here"),
    LIST_CASE("l", "format=raw", " pass \r\n# word\n\n\xe9t\xe9\n\x01\n \n",
              " pass |# word|\xe9t\xe9|\x01| |", "format=raw match=exact: 5 keywords"),
    LIST_CASE("l", "format=raw match=nocase", "A\nB\n\xe9\n", "a|b|", "warning: "),
    LIST_CASE("l", "format=words", "To be,\tor  not\n\n # to\u3000be \n", "To|be,|or|not|#|to|be|",
              "7 keywords from 2 of 3 lines"),

    /* hosts */
    LIST_CASE("l", "",
              "# list\n127.0.0.1 localhost localhost.localdomain local\n::1 ip6-localhost\n"
              "fe80::1%lo0 LocalHost\n255.255.255.255 broadcasthost\nff02::1 ip6-allnodes\n"
              "0.0.0.0 0.0.0.0\n\n0.0.0.0 A.example\tb.example. #c.example\n"
              "  :: _d.example -e.example#x\n0 ip6-f.example\n#0.0.0.0 g.example\n",
              "a.example|b.example|_d.example|-e.example|ip6-f.example|",
              "format=hosts (detected) match=host: 5 keywords from 3 of 12 lines; skipped 1 blank, "
              "2 comment, 8 local name"),
    LIST_CASE("l", "match=domain", "0.0.0.0 a.example\n", "a.example|", "match=domain"),
    LIST_CASE("l", "", "0.0.0.0 a.example b..example c.example\n", "a.example|c.example|",
              "warning: l: skipped 1 unusable entry: line 1: \"b..example\" is not a host name"),
    LIST_CASE("l", "", "0.0.0.0 a.example\n0.0.0.0 b.example\n0.0.0.0", "a.example|b.example|",
              "warning: l: skipped 1 unusable entry: line 3: \"0.0.0.0\" is not an address and"),
    LIST_CASE("l", "", "# Caf\xe9\n0.0.0.0 a.example # d\xe9j\xe0\n", "a.example|", "1 comment"),
    LIST_CASE("l", "format=hosts", "one\ntwo\n", NULL, "as format=hosts needs"),

    /* adblock */
    LIST_CASE(
        "l", "",
        "[Adblock Plus 2.0]\n! note\n# note\n## Heading\n||A.example^\n||b.example^ # why\n"
        "||c.example^$important\n||d.example^|\nsite.example##.banner\n##.ad\n"
        "e.example#@#.ad\ne.example#$#body { top: 0 }\n/ads?[0-9]/\n||f.example^$third-party\n"
        "||g.example^$badfilter\n||*.h.example^\n||i.example/ads^\n||j.example\n"
        "|k.example^\n-banner.gif\n||l.example:8080^\n",
        "a.example|b.example|c.example|d.example|h.example|j.example|k.example|",
        "match=domain: 7 keywords from 7 of 21 lines; skipped 3 comment, 1 header, 1 for "
        "$badfilter, 4 "
        "cosmetic, 1 regular expression, 1 with options, 3 URL pattern"),
    LIST_CASE("l", "", "! a\n! b\n||a.example^\n@@||b.a.example^\n", "a.example|@@b.a.example|",
              "1 keyword and 1 exception from 2 of 4 lines"),
    LIST_CASE("l", "", "! Title: x\n-ad-\n/ad/*\n_ad_\n||a.example^\n", "a.example|", "adblock"),
    LIST_CASE("l", "", "||a.example^\n||b.example^\nnot this\n", "a.example|b.example|",
              "warning: l: skipped 1 unusable entry: line 3: \"not this\" is not a rule"),
    LIST_CASE("l", "", "a.example##.ad\nb.example##.ad\n", NULL, "no entry holds a keyword"),

    /* hashes */
    LIST_CASE("l", "", MD5_A ":12\r\n" MD5_B_UPPER ":3\r\n", MD5_A "|" MD5_B "|",
              "format=hashes (detected) match=nocase"),
    LIST_CASE("l", "", "#sums\n" MD5_A "  a, b.txt\n\\" MD5_B " *c\\n, d\n" MD5_A "\n",
              MD5_A "|" MD5_B "|" MD5_A "|", "1 comment"),
    LIST_CASE("l", "", "MD5 (a b) = " MD5_A "\nMD5(c)= " MD5_B "\n", MD5_A "|" MD5_B "|", "hashes"),
    LIST_CASE("l", "", MD5_A "\n" MD5_B "01234567\n", MD5_A "|" MD5_B "01234567|",
              "warning: l: line 2: the digests are of mixed lengths"),
    LIST_CASE("l", "format=hashes", "deadbeef,1\ncafef00d\ndeadbeefs\n", "deadbeef|cafef00d|",
              "warning: l: skipped 1 unusable entry: line 3"),

    /* hunspell */
    LIST_CASE(
        "l", "", "6\n\tlicence\ncat/SM\nand\\/or/X\nNew York/M\ndog\tpo:noun\nrun po:verb\n7\n",
        "cat|and/or|New York|dog|run|7|", "warning: l: a Hunspell dictionary holds stems only"),
    LIST_CASE("l.dic", "", "2\ncat\ndog\n", "cat|dog|", "1 header\nwarning: "),
    LIST_CASE("l.dic", "", "900\ncat/S\ndog\n", "cat|dog|", "warning: l.dic: it announces 900"),
    LIST_CASE("l.dic", "", "123456\nac/dc\n" TEN TEN, NULL, "give format=hunspell, or"),
    LIST_CASE("l.dic", "", "cat\ndog\n", "cat|dog|", "format=lines"),
    LIST_CASE("l", "", "2\ncat\ndog\n", NULL, "line 1: \"2\" may be a keyword, or the count"),

    /* Detection */
    LIST_CASE("l", "", "123456\npassword\n!@#$%\nac/dc\n||\ndeadbeef\n12345678\na,b\n",
              "123456|password|!@#$%|ac/dc||||deadbeef|12345678|a,b|", "format=lines"),
    LIST_CASE("l", "", "2\n3\n5\n", "2|3|5|", "format=lines"),
    LIST_CASE("l", "", "well, well\nact now\n0 degrees\nyes, sir\n",
              "well, well|act now|0 degrees|yes, sir|", "format=lines"),
    LIST_CASE("l", "", "one\t\ntwo\t\n", "one|two|", "format=lines"),
    LIST_CASE("l", "", "192.0.2.1\n2001:db8::1\n", "192.0.2.1|2001:db8::1|",
              "warning: l: line 1: \"192.0.2.1\" is found only as"),
    LIST_CASE("l", "", "<3\n[\n{}\n", "<3|[|{}|", "format=lines"),
    LIST_CASE("l", "", TEN MD5_A "\n", TEN_TAKEN MD5_A "|", "format=lines"),
    LIST_CASE("l", "", "Smith, John\nDoe, Jane\n", NULL, "or format=lines"),
    LIST_CASE("l", "format=lines", "Smith, John\nDoe, Jane\n", "Smith, John|Doe, Jane|", "lines"),
    LIST_CASE("l", "", "192.0.2.1\t7\n192.0.2.2\t9\n", NULL, "several columns"),
    LIST_CASE("l", "", "one\ntwo\nsix\n0.0.0.0 d.example\n0.0.0.0 e.example\n", NULL,
              "line 4: \"0.0.0.0 d.example\" suggests format=hosts"),
    LIST_CASE("l", "format=hosts column=2", "", NULL,
              "are for format=csv or format=columns, not format=hosts"),

    /* What is no list, and how much may be unusable */
    LIST_CASE("l", "", "\xef\xbb\xbf\n <!DOCTYPE HTML>\n<p>Gone\n", NULL, "an HTML page"),
    LIST_CASE("l", "format=raw", "<html>\n", NULL, "an HTML page"),
    LIST_CASE("l", "format=lines", "<h1>Forbidden</h1>\n", NULL, "give format=raw"),
    LIST_CASE("l", "format=raw", "<script>\n", "<script>|", "1 keyword "),
    LIST_CASE("l", "", "<?xml version=\"1.0\"?><Error/>", NULL, "an XML or HTML page"),
    LIST_CASE("l", "", "404: Not Found", NULL, "a web server's error"),
    LIST_CASE("l", "", "version https://git-lfs.example/spec/v1\nsize 9\n", NULL, "Git LFS"),
    LIST_CASE("l", "", "\177ELF\2\1\1\0\0\0\0\0\n", NULL, "binary data"),
    LIST_CASE("l", "format=raw", "\177ELF\2\1\1\0\0\0\0\0\n", NULL, "binary data"),
    LIST_CASE("l", "", "%PDF-1.7\n", NULL, "a PDF"),
    LIST_CASE("l", "", "BZh91AY&SYabc", NULL, "bzip2"),
    LIST_CASE("l", "", "\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", NULL, "save the sheet as CSV"),
    LIST_CASE("l", "", "one\nt\0wo\nsix\n", "one|six|",
              "warning: l: skipped 1 unusable entry: line 2: \"t\\x00wo\" holds a control"),
    LIST_CASE("l", "", "one\n\xff\xfe!\nsix\n", "one|six|", "warning: "),
    LIST_CASE("l", "match=host", "a\n?\n?\n", NULL, "2 of 3 entries cannot be used"),
    LIST_CASE("l", "match=host", TEN "?\n?\n?\n", TEN_TAKEN, "warning: l: skipped 3 unusable"),
    LIST_CASE("l", "match=host", TEN TEN TEN "a\nb\nc\nd\ne\n?\n?\n?\n?\n", NULL,
              "4 of 39 entries cannot be used, which is over 10%: line 36"),
    LIST_CASE("l", "match=host", TEN TEN TEN "a\nb\nc\nd\ne\nf\n?\n?\n?\n?\n",
              TEN_TAKEN TEN_TAKEN TEN_TAKEN "a|b|c|d|e|f|", "warning: "),

    /* Encodings */
    LIST_CASE("l", "", "\xef\xbb\xbf# note\n\xc3\xa9\n", "\u00e9|", "encoding=UTF-8"),
    LIST_CASE("l", "",
              "\xff\xfe"
              "a\0\r\0\n\0\xe9\0\x3d\xd8\x00\xde",
              "a|\u00e9\U0001f600|", "UTF-16LE"),
    LIST_CASE("l", "", "\xfe\xff\0a\0\n\0\xe9", "a|\u00e9|", "UTF-16BE"),
    LIST_CASE("l", "", "\xff\xfe\0\0a\0\0\0", "a|", "UTF-32LE"),
    LIST_CASE("l", "encoding=latin1", "\xef\xbb\xbf\xc3\xa9", "\u00e9|", "encoding=UTF-8"),
    LIST_CASE("l", "",
              "\xff\xfe"
              "a\0b",
              NULL, "cut short, in the middle of a character"),
    LIST_CASE("l", "format=raw",
              "\xff\xfe"
              "a\0\n\0\x00\xd8\n\0b\0",
              "a|b|", "warning: l: skipped 1 unusable entry: line 2: an entry is not UTF-16LE"),
    LIST_CASE("l.json", "", "// exported\n[\"a\"]\n", NULL, "line 1: it is not valid JSON"),
    LIST_CASE("l", "", "o\0n\0e\0\n\0t\0w\0o\0", NULL, "give encoding=utf-16le"),
    LIST_CASE("l", "", "\0o\0n\0e\0\n\0t\0w\0o", NULL, "give encoding=utf-16be"),
    LIST_CASE("l", "encoding=utf-16le", "o\0n\0e\0\n\0t\0w\0o\0", "one|two|", "utf-16le"),
    LIST_CASE("l", "", TEN "caf\xe9\n", NULL,
              "line 11: \"caf\\xe9\" is not UTF-8, and the list seems to be in a legacy code page; "
              "give its encoding, such as encoding="),
    LIST_CASE("l", "encoding=windows-1250", "\xbf\xf3\xb3w\n", "\u017c\u00f3\u0142w|", "1250"),
    LIST_CASE("l", "encoding=windows-1258", "ba", "ba|", "1258"),
    LIST_CASE("l", "encoding=latin1", "\xc3\xa9\n", "\u00c3\u00a9|",
              "warning: l: it is read as encoding=latin1, but looks like UTF-8"),
    LIST_CASE("l", "", "\xc3\xa9\ncaf\xe9\nb\n", "\u00e9|b|",
              "warning: l: skipped 1 unusable entry: line 2: \"caf\\xe9\" is not UTF-8; give"),
};

TEST(each_small_list_is_read_as_its_row_says)
{
    for (size_t i = 0; i < SF_COUNT(cases); i++)
        check_list(&cases[i]);
}

/* A list's text, and the keywords that it should give. */
struct draft {
    struct sf_buffer text, keywords;
};

static void add_filler(struct sf_buffer *buffer, char byte, size_t length)
{
    memset(sf_buffer_room(buffer, length), byte, length);
    buffer->len += length;
}

static void add_words(struct draft *draft, size_t count, const char *separator)
{
    for (size_t i = 0; i < count; i++) {
        sf_buffer_printf(&draft->text, "\u017cw%zu%s", i, separator);
        sf_buffer_printf(&draft->keywords, "\u017cw%zu|", i);
    }
}

static void check_draft(struct draft *draft, const char *options, bool taken, const char *said)
{
    sf_buffer_add(&draft->keywords, "", 1);
    check_list(&(struct list_case){"l", options, sf_buffer_span(&draft->text),
                                   taken ? draft->keywords.data : NULL, said});
    sf_buffer_free(&draft->text);
    sf_buffer_free(&draft->keywords);
}

TEST(a_line_end_may_straddle_the_window)
{
    for (size_t shift = 0; shift < 12; shift++) {
        struct draft draft = {0};
        add_filler(&draft.text, '#', shift);
        sf_buffer_text(&draft.text, "#\r\n");
        add_words(&draft, 30000, "\r\n");
        check_draft(&draft, "format=lines", true, "30000 of 30001 lines; skipped 1 comment\n");
    }
}

TEST(a_keyword_may_be_64_kib_and_no_more)
{
    static const size_t lengths[] = {SF_KEYWORD_MAX + 1, SF_WINDOW - 2, SF_WINDOW - 1, SF_WINDOW,
                                     3 * SF_WINDOW};
    for (size_t i = 0; i < 2 * SF_COUNT(lengths); i++) {
        struct draft draft = {0};
        for (int line = 0; line < 3; line++) {
            add_filler(&draft.text, 'a', SF_KEYWORD_MAX);
            sf_buffer_text(&draft.text, "\n");
            add_filler(&draft.keywords, 'a', SF_KEYWORD_MAX);
            sf_buffer_text(&draft.keywords, "|");
        }
        add_filler(&draft.text, 'b', lengths[i / 2]);
        sf_buffer_text(&draft.text, "\r\n");
        add_words(&draft, 2, "\n");
        check_draft(
            &draft, i % 2 ? "match=nocase" : "", true,
            "5 of 6 lines; skipped 1 too long\nwarning: l: skipped 1 unusable entry: line 4");
    }
}

TEST(running_text_may_be_one_line)
{
    struct draft draft = {0};
    add_words(&draft, 70000, " ");
    add_filler(&draft.text, 'x', 2 * SF_WINDOW);
    sf_buffer_text(&draft.text, " ");
    add_words(&draft, 2, "\n");
    check_draft(&draft, "format=words", true,
                "70002 keywords from 2 of 2 lines; skipped 1 too long\nwarning: ");
}

TEST(a_few_accents_in_a_long_list_show_a_code_page)
{
    for (int accented = 3; accented <= 4; accented++) {
        struct draft draft = {0};
        for (int i = 0; i < 50000; i++) {
            sf_buffer_text(&draft.text, "plain\n");
            sf_buffer_text(&draft.keywords, "plain|");
        }
        for (int i = 0; i < accented; i++)
            sf_buffer_text(&draft.text, "caf\xe9\n");
        check_draft(&draft, "", accented == 3,
                    accented == 3 ? "warning: l: skipped 3" : "line 50001: \"caf\\xe9\" is not");
    }
}

TEST(a_download_that_ends_in_zeros_is_refused)
{
    struct draft draft = {0};
    add_words(&draft, 40000, "\n");
    add_filler(&draft.text, '\0', 4096);
    check_draft(&draft, "", false, "line 40001: binary data");
}

TEST(bad_option_values_are_refused)
{
    static const char *const words[][2] = {{"format", "yaml"},     {"column", "0"},
                                           {"column", ""},         {"header", "maybe"},
                                           {"encoding", "elvish"}, {"encoding", "utf-8//IGNORE"}};
    for (size_t i = 0; i < SF_COUNT(words); i++) {
        struct sf_list_options options = {0};
        const struct sf_option *option =
            sf_option_find(sf_list_option_table, sf_span_of(words[i][0]));
        ck_assert_int_eq(sf_option_set(option, &options, sf_span_of(words[i][1]), NULL),
                         SF_INVALID);
    }
}
