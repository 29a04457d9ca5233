(* Answers the queries of docs/proofs.md with the extracted functions. Not verified. *)

open Extracted
open Yojson.Safe.Util

let fail = Witness_file.fail
let number = Witness_file.number

let tables =
  [ ("intel", intel); ("amd", amd); ("sequential", sequential); ("no_forwarding", no_forwarding) ]

let memory_types = [ ("WB", WB); ("WT", WT); ("UC", UC); ("WC", WC) ]

let kinds =
  [
    ("load", Load);
    ("store", Store);
    ("stream", Stream);
    ("update", Update);
    ("lfence", Fence Lfence);
    ("sfence", Fence Sfence);
    ("mfence", Fence Mfence);
    ("clflush", Clflush);
    ("clflushopt", Clflushopt);
  ]

let named (what : string) (choices : (string * 'a) list) (json : Yojson.Safe.t) : 'a =
  match List.assoc_opt (to_string json) choices with
  | Some choice -> choice
  | None -> fail "%S is not a %s" (to_string json) what

(* Refuses other keys, so that a misspelt one cannot go unchecked. *)
let check_keys (known : string list) (json : Yojson.Safe.t) : unit =
  List.iter (fun key -> if not (List.mem key known) then fail "unknown key %S" key) (keys json)

let position (what : string) (count : int) (json : Yojson.Safe.t) : int =
  let i = to_int json in
  if 0 <= i && i < count then i else fail "there is no %s %d" what i

let rec int_of_positive = function
  | XH -> 1
  | XO p -> 2 * int_of_positive p
  | XI p -> (2 * int_of_positive p) + 1

let int_of_natural = function N0 -> 0 | Npos p -> int_of_positive p

(* The search is complete only for well-formed event structures. *)
let tso_allows (json : Yojson.Safe.t) : bool =
  let { Witness_file.structure; witness; claims; test = _ } = Witness_file.read json in
  if check_well_formed (prepare structure witness) <> [] then
    fail "the event structure is not well formed";
  Option.is_some (search structure witness.initial_state claims)

let ex86_allows (json : Yojson.Safe.t) : bool =
  check_keys [ "table"; "crash"; "locations"; "ops"; "claims"; "schedule" ] json;
  let locations = Array.of_list (to_list (member "locations" json)) in
  let address json = Witness_file.natural (position "location" (Array.length locations) json) in
  let of_location key read =
    let values = Array.map (fun location -> read (member key location)) locations in
    fun address -> values.(int_of_natural address)
  in
  let system =
    {
      ordering = named "table" tables (member "table" json);
      type_of = of_location "type" (named "memory type" memory_types);
      line_of = of_location "line" number;
      initial_value = of_location "initial" number;
    }
  in
  let op i json =
    {
      thread = number (member "thread" json);
      index = Witness_file.natural i;
      kind = named "kind" kinds (member "kind" json);
      target = address (member "location" json);
      loaded = number (member "loaded" json);
      stored = number (member "stored" json);
    }
  in
  let claim json =
    match to_list json with
    | [ location; value ] -> (address location, number value)
    | _ -> fail "a claim is not a pair"
  in
  let ops = List.mapi op (to_list (member "ops" json)) in
  let claims = convert_each claim (member "claims" json) in
  let moment = if to_bool (member "crash" json) then AfterCrash else AtEnd in
  (* The hypotheses of the theorems. *)
  if moment = AfterCrash && member "table" json <> `String "intel" then
    fail "only Intel's table says what a crash leaves";
  if not (in_program_orderb ops) then fail "the ops are not in program order";
  match member "schedule" json with
  | `Null -> Option.is_some (quick_search_schedule system claims ops moment)
  | schedule ->
      let scheduled json = List.nth ops (position "op" (List.length ops) json) in
      check_schedule system ops moment claims (List.rev (convert_each scheduled schedule))

let allowed (json : Yojson.Safe.t) : bool =
  if member "version" json <> `Int 1 then fail "not a query of format version 1";
  check_keys [ "format"; "version"; "tso"; "ex86" ] json;
  match (member "tso" json, member "ex86" json) with
  | (`Assoc _ as witness), `Null -> tso_allows witness
  | `Null, (`Assoc _ as query) -> ex86_allows query
  | _ -> fail "a query needs either \"tso\" or \"ex86\""

(* A line for each table and each two ops, by their kinds and memory types. *)
let print_tables () : unit =
  let each choices f = List.iter (fun (name, choice) -> f name choice) choices in
  let each_op f =
    each kinds @@ fun kind_name kind ->
    each memory_types @@ fun type_name memory ->
    let zero _ = N0 in
    let system =
      { ordering = intel; type_of = (fun _ -> memory); line_of = zero; initial_value = zero }
    in
    let op = { thread = N0; index = N0; kind; target = N0; loaded = N0; stored = N0 } in
    f (kind_name ^ " " ^ type_name) (class_of system op)
  in
  each tables @@ fun name table ->
  each_op @@ fun earlier row ->
  each_op @@ fun later column ->
  let cell = match table row column with Yes -> "Yes" | No -> "No" | Loc -> "Loc" | Lin -> "Lin" in
  Printf.printf "%s %s %s %s\n" name earlier later cell
