// The table of commands: what each takes, and what its help says.
#include "cli/files.hpp"

namespace deltaemg::cli {
namespace {

const Flag kThreads{"threads", "N", "How many threads to use [every core]"};
const Flag kMemory{"memory", "SIZE",
                   "Hold no more than this, such as 2GB, and leave the rest on disk"};
const Flag kJson{"json", "", "Print JSON"};

const FlagGroup kRunning{"Running", {kThreads, kMemory}};

const FlagGroup kNewRows{
    "Ids, labels, keys, texts and attributes",
    {{"ids", "FILE", "One id for each vector, in place of the file's own"},
     {"labels", "FILE", "One name a line for each vector, in place of the file's own"},
     {"keys", "FILE", "One key a line for each vector"},
     {"texts", "FILE", "For a store: one text a line for each vector"},
     {"text-column", "COLUMN",
      "For a store: the texts, which --text searches; or none [one such as text or content]"},
     {"key-column", "COLUMN",
      "Distinct strings that name the rows. Adding a key again replaces its row"},
     {"attributes", "COLUMNS",
      "Values for --where to test, such as year,lang. A type may follow a name, as in "
      "zip:string"}}};

const FlagGroup kSearching{
    "Searching",
    {{"k", "N", "How many neighbours to find [10]", 'k'},
     {"where", "CONDITION",
      "Only rows whose attributes meet it may be returned, as in \"year >= 2020 AND lang = 'en'\""},
     {"group-by", "ATTRIBUTE", "The nearest row of each of the k nearest groups"},
     {"allow", "FILE", "Only these ids may be returned"},
     {"keys", "FILE", "Only these keys, one a line, may be returned"},
     {"mmap", "",
      "Map the index instead of reading it: it opens at once, but little of it is checked"}}};

const FlagGroup kStoreSearching{
    "Searching a store",
    {{"text", "WORDS", "Search by these keywords, or with QUERIES by both. They are never syntax"},
     {"texts", "FILE", "The same, with a line for each query"},
     {"text-column", "COLUMN", "The same, from this column of QUERIES"},
     {"offset", "N",
      "Leave out so many of the best. It makes the ranking exact, so that pages fit"},
     {"mmr", "W",
      "Choose hits that differ: the weight, from 0 to 1, of relevance against variety"}}};

const FlagGroup kAccuracy{
    "Accuracy (name at most one)",
    {{"recall", "R", "Calibrated: mean recall is at least R"},
     {"max-error", "E", "Calibrated: each distance is at most 1 + E times the true one"},
     {"confidence", "C", "  with --max-error: for this share of queries [0.95]"},
     {"prove", "", "  with --max-error: proven, for every query"},
     {"audit", "on|off|adapt",
      "  with a calibrated accuracy: check queries, to keep the promise for any sort of them; "
      "adapt fits the search to them even if they are like the stored vectors [on]"},
     {"no-audit", "", "  the same as --audit off"},
     {"exact", "", "Proven: the true neighbours"},
     {"alpha", "A", "No promise: expand all within A (1 or more) times the k-th distance"},
     {"beam", "N", "No promise: expand all nearer than the N-th distance"},
     {"rule", "eager|probing",
      "  with --alpha or --beam: when the quantized kind computes a distance [eager]"}}};

const FlagGroup kGraph{
    "The graph",
    {{"degree", "M", "Most edges a node; for the quantized kind, a multiple of 32"},
     {"t", "N", "The scale of the adaptive delta"},
     {"delta", "D", "One delta, from 0 to below 1, in place of the adaptive one"},
     {"candidates", "L", "Build by Algorithm 4, with so many candidates a node"},
     {"iterations", "I", "Build by Algorithm 4, with so many rounds"},
     {"exact", "",
      "Build, in quadratic time, a graph that is certified for --delta (Algorithm 2)"}}};

const Flag kJobKeys{"key-column", "COLUMN", "Strings that name the rows in the output"};

/// Those of a job on a whole table, with its own flag first.
std::vector<FlagGroup> job_flags(const Flag& own) {
  return {{"Options",
           {own,
            {"metric", "l2|cosine|ip", "The distance [what an HDF5 file names, or l2]"},
            {"output", "FILE", "Write .csv, .jsonl, or the numbers alone as .npy or .ivecs", 'o'},
            {"output-format", "csv|jsonl|npy|ivecs", "In place of the output's extension"},
            kJobKeys,
            {"seed", "N", "One seed gives one answer, on any number of threads [0]"}}},
          {"Accuracy (name at most one)",
           {{"recall", "R", "At least this share is found, as a sample of the rows shows [0.99]"},
            {"max-error", "E", "Each distance is at most 1 + E times the true one"},
            {"confidence", "C", "  with --max-error: for this share of the rows [0.95]"},
            {"prove", "", "  with --max-error: for every row"},
            {"exact", "", "The true answer"}}},
          kRunning,
          reading_flags()};
}

/// Each reading flag again for either file alone, as in --left-columns.
std::vector<FlagGroup> join_flags() {
  std::vector<FlagGroup> groups = job_flags({"k", "N", "How many rows to find for each [1]", 'k'});
  std::vector<Flag> reading = reading_flags().flags;
  reading.push_back(kJobKeys);
  for (const Flag& flag : reading) {
    for (const char* side : {"left", "right"})
      groups.back().flags.push_back({prefixed(side, flag.name), flag.value, ""});
  }
  return groups;
}

FlagGroup table_flags() {
  FlagGroup reading{"Reading the table (\"-\" is standard input; columns count from 1)",
                    reading_flags().flags};
  std::erase_if(reading.flags, [](const Flag& flag) {
    return is_one_of(flag.name, "dataset label-column columns");
  });
  return reading;
}

/// Those of every command, and the reading flags for each flag that names a file to read.
FlagGroup implied_flags(const Command& command) {
  FlagGroup implied{
      "General",
      {{"quiet", "", "No progress bar or summary", 'q'}, {"help", "", "Show this help", 'h'}}};
  for (const FlagGroup& group : command.groups) {
    for (const Flag& file : group.flags) {
      if (!is_one_of(file.name, kInputFlags)) continue;
      for (const Flag& flag : reading_flags().flags)
        implied.flags.push_back({prefixed(file.name, flag.name), flag.value, ""});
    }
  }
  return implied;
}

}  // namespace

FlagGroup reading_flags() {
  return {"Reading vectors (\"-\" is standard input; gzip is unpacked; columns count from 1)",
          {{"format", "NAME",
            "fvecs, ivecs, bvecs, fbin, u8bin, i8bin, ibin, npy, npz, safetensors, hdf5, parquet, "
            "arrow, idx, glove, word2vec, csv, tsv, txt or jsonl [from the name and first bytes]"},
           {"max-rows", "N", "Read only the first rows"},
           {"dataset", "NAME",
            "The array in an HDF5, .npz or .safetensors file [train; test for queries; learn to "
            "calibrate]"},
           {"header", "", "The first row names the columns"},
           {"no-header", "", "The first row is a vector"},
           {"skip-lines", "N", "Pass over lines at the top"},
           {"id-column", "COLUMN", "The ids: a name, a position, or none"},
           {"label-column", "COLUMN", "The labels: a name, a position, or none"},
           {"columns", "LIST",
            "The coordinates, such as 2-5,9 or 3-, or the one column or JSON key that holds whole "
            "vectors"},
           {"delimiter", "CHARACTER", "Between cells; also tab or space"},
           {"decimal", ".|,", "The decimal mark"},
           {"encoding", "NAME",
            "Of text that is not UTF-8 and has no byte-order mark, such as cp1252, shift_jis or "
            "utf-16le"},
           {"date-order", "dmy|mdy|ymd", "For attributes such as 01/02/2024"}}};
}

std::vector<Command> all_commands() {
  std::vector<Command> commands{
      {"build VECTORS",
       "Index a file of vectors. Ids and labels in the file are kept; without ids, they are the "
       "row numbers from 0.",
       {"base.npy -o base.demg", "embeddings.jsonl.gz -o docs.demg --metric cosine",
        "base.fbin -o base.demg --kind compact --memory 2GB",
        "docs.jsonl --store -o kb --metric cosine --text-column body --attributes year"},
       {{"Options",
         {{"output", "INDEX", "The index file to write (required)", 'o'},
          {"store", "", "Make a store in that folder, in place of an index file"},
          {"metric", "l2|cosine|ip", "The distance [what an HDF5 file names, or l2]"},
          {"kind", "quantized|graph|compact|ivf",
           "Fastest, smaller, smallest, or quickest to build [quantized]"},
          {"bits", "N", "The compact kind's bits a coordinate, from 1 to 8 [chosen from the data]"},
          {"seed", "N", "One seed gives one file, on any number of threads [0]"},
          {"queries", "FILE",
           "A sample of your queries, to calibrate on in place of the vectors. They are saved in "
           "the index file, for all who can read it"}}},
        kRunning,
        kGraph,
        kNewRows,
        reading_flags()},
       run_build},
      {"search INDEX [QUERIES]",
       "Find the nearest neighbours of each query. It prints CSV: query,rank,id,distance, and "
       "label and key where the rows have those. Query and rank count from 0. The default accuracy "
       "is --recall 0.99. For a store it prints query,rank,key,distance,score and any text. Each "
       "line of a pipe is answered as it arrives.",
       {"base.demg queries.npy -k 5 --recall 0.95",
        "docs.demg queries.npy --where \"lang = 'en'\" --group-by doc",
        "base.demg queries.csv --max-error 0.1 --prove -o found.jsonl",
        "kb --text \"error E1234\" --show text,year"},
       {kSearching,
        kStoreSearching,
        {"Results",
         {{"filters", "FILE", "A line with a condition for each query, or TRUE for none"},
          {"radius", "R", "Find all within this distance, in place of the k nearest"},
          {"output", "FILE", "Write .csv, .jsonl, or the ids alone as .npy or .ivecs", 'o'},
          {"output-format", "csv|jsonl|npy|ivecs", "In place of the output's extension"},
          {"show", "COLUMNS", "The attributes to print, and text; or all, or none [text]"},
          {"stats", "", "Tell the time and the work done, as JSON on standard error"}}},
        kAccuracy,
        kRunning,
        reading_flags()},
       run_search},
      {"eval INDEX QUERIES",
       "Measure recall, distance error and speed. With one accuracy it measures that. With a list, "
       "such as --alpha 1,1.05,1.1, it measures each and the exact scan. The default is --recall "
       "0.9,0.95,0.99,0.999. Ties count as hits. Speed is measured once the audit has decided on "
       "the queries.",
       {"base.demg queries.npy --plot speed.svg",
        "base.demg queries.fvecs --truth truth.ivecs --recall 0.99 --json"},
       {kSearching,
        {"Results",
         {{"truth", "FILE",
           "The true neighbours' ids, a row for each query [from an exact search]"},
          kJson,
          {"plot", "FILE.svg", "Draw speed against recall"}}},
        kAccuracy,
        kRunning,
        reading_flags()},
       run_eval},
      {"info INDEX",
       "Show what an index holds and what it can promise. It checks only the file's header; verify "
       "checks the rest.",
       {"base.demg --json"},
       {{"Options", {kJson}}},
       run_info},
      {"verify INDEX",
       "Check every byte of an index file. The exit status is 1 if it is damaged.",
       {"base.demg"},
       {{"Running", {kThreads}}},
       run_verify},
      {"calibrate INDEX [QUERIES]",
       "Fit --recall and --max-error to a sample of your queries. Those queries are saved in the "
       "index file, for all who can read it. Without queries, it drops them and uses stored "
       "vectors, as build does.",
       {"base.demg last-week.npy"},
       {kRunning, reading_flags()},
       run_calibrate},
      {"certify INDEX",
       "Add the edges that give searches a proven error bound. It takes quadratic time. A later "
       "change to the vectors clears the certificate. Under ip, searches get no bound from it.",
       {"base.demg --delta 0.04"},
       {{"Options",
         {{"delta", "D",
           "Above 0 and below 1 (required); a larger one gives a tighter bound and more edges"}}},
        kRunning},
       run_certify},
      {"add INDEX VECTORS",
       "Insert vectors, or replace those whose ids or keys exist. The file's columns keep the "
       "roles that they had in earlier files. Without ids, rows get the next after the largest "
       "that the index has ever held; in a store, they get new keys.",
       {"base.demg new.csv", "base.demg new.npy --ids new-ids.txt",
        "kb docs.jsonl --metric cosine"},
       {{"Options", {{"metric", "l2|cosine|ip", "Make a store in that folder, if there is none"}}},
        kNewRows,
        kRunning,
        reading_flags()},
       run_add},
      {"remove INDEX [ID...]",
       "Delete vectors by id, by key or by a condition. Each ID is a whole number, or else the "
       "name of a file of ids. Ids and keys that the index lacks are harmless.",
       {"base.demg 17 42", "base.demg --ids gone.txt", "docs.demg --where \"year < 2020\""},
       {{"Options",
         {{"ids", "FILE", "A file of ids"},
          {"keys", "FILE", "One key a line"},
          {"where", "CONDITION", "Every row whose attributes meet it"}}},
        kRunning},
       run_remove},
      {"set-attributes INDEX TABLE",
       "Change rows' attributes, and leave their vectors alone. TABLE is CSV, JSON Lines, Parquet "
       "or Arrow, with an id or a key in each row. It needs no vectors. Its columns keep the roles "
       "that they had in earlier files. Other attributes stay as they are.",
       {"docs.demg changes.csv", "docs.demg changes.csv --key-column id --attributes year,lang"},
       {{"Options",
         {{"attributes", "COLUMNS",
           "The columns to set, such as year,lang. A type may follow a name, as in zip:string "
           "[those that the index has]"},
          {"key-column", "COLUMN", "The rows' keys, in place of ids"}}},
        kRunning,
        table_flags()},
       run_set_attributes},
      {"compact INDEX",
       "Give back the room of removed vectors. It also puts neighbours side by side again, which "
       "speeds up searches.",
       {"base.demg"},
       {kRunning},
       run_compact},
      {"rows STORE",
       "List a store's rows, in the order of their keys. It prints CSV: key, any text, and the "
       "attributes.",
       {"kb --where \"year = 2024\" --limit 10", "kb --vectors -o all.jsonl"},
       {{"Options",
         {{"where", "CONDITION", "Only the rows whose attributes meet it"},
          {"keys", "FILE", "Only these keys, one a line"},
          {"after", "KEY", "Only the keys above this one"},
          {"limit", "N", "At most so many rows"},
          {"show", "COLUMNS", "The attributes to print, and text; or all, or none [all]"},
          {"vectors", "", "Print the vectors too"},
          {"output", "FILE", "Write .csv or .jsonl", 'o'},
          {"output-format", "csv|jsonl", "In place of the output's extension"}}},
        {"Running", {kMemory}}},
       run_rows},
      {"backup STORE FOLDER",
       "Copy a store as it stands at one moment, while others write. The copy is a store too.",
       {"kb /backups/kb-monday", "/backups/kb-monday kb --replace"},
       {{"Options",
         {{"replace", "", "The folder may hold a store, whose rows are replaced in one commit"}}}},
       run_backup},
      {"knn-graph VECTORS",
       "Find the nearest other rows of every row. It needs no index, and prints what search does, "
       "with each query's id, label and key where the file has those.",
       {"cells.npy -k 15 --recall 0.95 -o graph.csv", "base.fbin -k 10 --memory 2GB -o graph.npy"},
       job_flags({"k", "N", "How many neighbours to find [10]", 'k'}),
       run_knn_graph},
      {"join LEFT RIGHT",
       "Find the nearest rows of RIGHT for each row of LEFT. It prints what knn-graph does. A flag "
       "for reading holds for both files, or for one with left- or right- in front, as in "
       "--left-key-column.",
       {"new.csv known.csv --key-column sku --metric cosine",
        "queries.npy base.npy -k 5 -o found.jsonl"},
       join_flags(),
       run_join},
      {"pairs VECTORS",
       "Find the pairs of rows within a distance. It prints CSV: i,j,distance, and the rows' ids, "
       "labels and keys where the file has those. Rows count from 0, and i is below j.",
       {"docs.npy --radius 0.05 --metric cosine -o pairs.csv"},
       job_flags({"radius", "R", "The largest distance of a pair (required)"}),
       run_pairs},
      {"duplicates VECTORS",
       "Find the rows that repeat an earlier one. A row is kept unless an earlier kept row lies "
       "within the radius. It prints CSV: row,kept,distance, and the rows' ids, labels and keys "
       "where the file has those. A kept row has its own number. Examples and a histogram of "
       "nearest "
       "distances follow on standard error.",
       {"docs.npy --metric cosine",
        "docs.csv --metric cosine --radius 0.05 --key-column url -o kept.csv"},
       job_flags({"radius", "R", "The largest distance of a duplicate [only show the histogram]"}),
       run_duplicates},
      {"completion",
       "Print a completion script for Bash. Source it, or save it where bash-completion looks.",
       {"> ~/.local/share/bash-completion/completions/deltaemg"},
       {},
       run_completion}};
  for (Command& command : commands) command.groups.push_back(implied_flags(command));
  return commands;
}

}  // namespace deltaemg::cli
