/* Tables as spreadsheets and feeds write them. */
#include "common/list/input/stream.h"
#include "tests/support/reading.h"
#include "tests/support/suite.h"

#define AB "a.example|b.example|"

static const struct list_case cases[] = {
    /* Cells */
    LIST_CASE("t", "column=word",
              "id,word\r\n1,\"a, b\"\r\n2,\"say \"\"hi\"\"\"\r\n3, c \r\n4,5\" nail",
              "a, b|say \"hi\"|c|5\" nail|",
              "t: format=csv column=\"word\" match=exact: 4 keywords from 4 of 5 lines; skipped 1 "
              "header\n"),
    LIST_CASE("t", "column=word", "note,word\n\"one\n\n# two,\"\"\nthree\",a\nx,\"b\r\n\"\"c\"\n",
              "a|b\n\"c|", "2 keywords"),
    LIST_CASE("t", "column=2", "\"1\", \"a.example\"\n\"2\", \"b.example\"\n", AB, "column=2"),
    LIST_CASE("t", "column=b", "a,b\n1,x\n\n,\n2,\n# note\n3,y\n", "x|y|",
              "skipped 2 blank, 1 comment, 1 header, 1 empty cell"),
    LIST_CASE("t", "column=b", "a,b\n\xe9,x\n\"\xe9\n\",y\n", "x|y|", "2 keywords"),
    LIST_CASE("t", "column=b", "a,b\n1,\"\xe9\nx\"\n2,y\n", NULL, "is not UTF-8"),
    LIST_CASE("t", "column=2 match=domain", "1,*.A.example\n2,b.example.\n", AB, "match=domain"),

    /* Separators */
    LIST_CASE("t", "column=1", "a.example;1,5\nb.example;2,5\n", AB, "csv"),
    LIST_CASE("t", "column=Host", "id\t HOST \n1, 2\ta.example\n3\tb.example\n", AB, "csv"),
    LIST_CASE("t", "column=2", "sep=|\n1|a.example\n2|b.example\n", AB, "1 title"),

    /* Titles and headers */
    LIST_CASE("t", "column=2", "1,a.example\n2,b.example\n", AB, "2 of 2 lines\n"),
    LIST_CASE("t", "column=2", "pos,site\n1,a.example\n2,b.example\n", AB, "1 header"),
    LIST_CASE("t", "column=1", "Bad sites\n\nsite,hits\na.example,1\nb.example,2\n", AB,
              "1 title, 1 header"),
    LIST_CASE("t", "column=1", "Report;;\n;;\nsite;x;y\na.example;1;2\nb.example;2;3\n", AB,
              "1 title, 1 header"),
    LIST_CASE("t", "column=site", "Made today, by us\nsite,hits\na.example,1\nb.example,2\n", AB,
              "1 title, 1 header"),
    LIST_CASE("t", "column=1", "Made today, by us\n\nsite,hits\na.example,1\nb.example,2\n", AB,
              "1 title, 1 header"),
    LIST_CASE("t", "column=1", "a.example,\nb.example,x\nc.example,y\n", AB "c.example|", "3 of 3"),
    LIST_CASE("t", "column=url", "####\n# A \"feed\n# id,url\n#\n1,a.example\n2,b.example\n", AB,
              "3 comment, 1 header"),
    LIST_CASE("t", "column=site", "#site,hits\na.example,1\nb.example,2\n", AB, "1 header"),
    LIST_CASE("t", "column=1", "#site,hits\na.example,1\nb.example,2\n", AB, "1 header"),
    LIST_CASE("t", "column=1", "#win,1\n#lose,2\n", "#win|#lose|", "2 of 2"),
    LIST_CASE("t", "column=site", "site,n\na.example,1\nsite,n\nb.example,2\n", AB, "2 header"),
    LIST_CASE("t", "column=1", "beast,hue\nfox,red\n", "beast|fox|",
              "warning: t: line 1: \"beast\" is taken as a keyword; header=yes would skip it"),
    LIST_CASE("t", "column=1", "word,hue\nfox,red\n", "fox|",
              "warning: t: line 1: \"word\" is skipped as a header; header=no would take it"),
    LIST_CASE("t", "column=1 header=yes", "beast,hue\nfox,red\n", "fox|", "1 header"),
    LIST_CASE("t", "column=1 header=no", "word,n\nfox,1\n", "word|fox|", "2 of 2"),
    LIST_CASE("t", "column=1", "Bad sites\na.example,1\nb.example,2\n", AB,
              "warning: t: line 1: \"Bad sites\" is skipped as a title"),

    /* One column needs no choosing */
    LIST_CASE("t.csv", "", "domain\n\"a.example\"\nb.example\n", AB, "format=csv (detected)"),
    LIST_CASE("t.CSV", "", "Our list\ndomain\na.example\nb.example\n", AB, "1 title, 1 header"),
    LIST_CASE("t.csv", "", "a.example;\nb.example;\n", AB, "column=1"),
    LIST_CASE("t.csv", "", "```csv\na.example\nb.example\n```\n", AB, "2 comment"),
    LIST_CASE("t.csv", "", "", "", "0 keywords"),

    /* Asking */
    LIST_CASE("t", "", "word,hue\nfox,red\ncrow\n", NULL, "several columns"),
    LIST_CASE("t", "", "Top sites\nrank,site\n1,a.example\n2,b.example\n", NULL,
              "line 2: it is a table with several columns: 1 \"rank\", 2 \"site\"; give column="),
    LIST_CASE("t.csv", "", "1,a.example\n", NULL, "1 \"1\", 2 \"a.example\""),
    LIST_CASE("t", "", "# id,url\n1,a.example\n2,b.example\n", NULL, "1 \"id\", 2 \"url\""),
    LIST_CASE("t", "column=host", "id,url\n1,a\n", NULL,
              "no column is named \"host\" among these: 1 \"id\""),
    LIST_CASE("t", "column=3", "id,url\n1,a\n", NULL, "there is no column 3"),
    LIST_CASE("t", "column=b", "a,b\n1,\n2,\n", NULL, "no entry holds a keyword"),

    /* Damage */
    LIST_CASE("t", "column=b", "a,b\n1,x\n2\n3,y\n", "x|y|",
              "warning: t: skipped 1 unusable entry: line 3"),
    LIST_CASE("t", "column=b", "a,b\n1,x\n2,\"q\"q\n3,y\n", "x|y|",
              "warning: t: skipped 1 unusable entry: line 3"),
    LIST_CASE("t", "column=b", "a,b\n1,x\n2,y,z\n", "x|y|",
              "warning: t: line 3: \"2,y,z\" has more than the table's 2 columns"),
    LIST_CASE("t", "column=b", "a,b\n1,x\n2,\"y\n3,z\n", NULL, "line 3: a quote opens here"),
    LIST_CASE("t", "column=b", "a,b\n1,x\n2,\"y\n3,z\n4,\"w\"\n", NULL,
              "line 3: a quote opens here"),
};

TEST(each_small_table_is_read_as_its_row_says)
{
    for (size_t i = 0; i < SF_COUNT(cases); i++)
        check_list(&cases[i]);
}

TEST(an_open_quote_does_not_gather_the_whole_file)
{
    struct sf_buffer text = {0};
    sf_buffer_text(&text, "a,b\n1,x\n2,\"y\n");
    while (text.len < 2 * SF_WINDOW)
        sf_buffer_text(&text, "3,and so on\n");
    sf_buffer_text(&text, "\"\n");
    check_list(
        &(struct list_case){"t", "column=b", sf_buffer_span(&text), NULL, "line 3: a quote"});
    sf_buffer_free(&text);
}
