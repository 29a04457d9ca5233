(* tso-checker: prints a line of JSON for each witness or query as soon as it is read. Not verified. *)

let usage =
  {|Usage: tso-checker WITNESS...
       tso-checker --tables

Checks witness files, or - for standard input, with the checker extracted from the Coq proofs.
It also answers the queries of `tso run --certified`. --tables prints the ordering tables.
The exit status is 0 if all are valid or allowed, 1 if one is not, and 2 on bad input.

Example:
  tso explain SB.litmus --witness sb.json
  tso-checker sb.json
|}

let check_witness (json : Yojson.Safe.t) : int =
  let { Witness_file.test; structure; witness; claims } = Witness_file.read json in
  let clauses = Extracted.check structure witness claims in
  let verdict, status = if clauses = [] then ("valid", 0) else ("invalid", 1) in
  let name letters = `String (String.of_seq (List.to_seq letters)) in
  let report =
    [
      ("test", `String test);
      ("verdict", `String verdict);
      ("clauses", `List (List.map name clauses));
    ]
  in
  print_endline (Yojson.Safe.to_string (`Assoc report));
  status

let answer_query (json : Yojson.Safe.t) : int =
  let print allowed = print_endline (Yojson.Safe.to_string (`Assoc [ ("allowed", allowed) ])) in
  match Query.allowed json with
  | allowed ->
      print (`Bool allowed);
      if allowed then 0 else 1
  | exception bad_input ->
      (* Whoever asks is waiting for a line. *)
      print `Null;
      raise bad_input

let answer (json : Yojson.Safe.t) : int =
  if Yojson.Safe.Util.member "format" json = `String "tso-query" then answer_query json
  else check_witness json

(* Runs [action], and turns bad input into a message about [place] and the status 2. *)
let reporting (place : string) (action : unit -> int) : int =
  let bad_input message =
    Printf.eprintf "tso-checker: %s: %s\n%!" place message;
    2
  in
  try action () with
  | Failure message | Sys_error message | Yojson.Json_error message -> bad_input message
  | Yojson.Safe.Util.Type_error (message, _) -> bad_input message
  | Stack_overflow -> bad_input "nested too deeply"

let check_file (path : string) : int =
  reporting path @@ fun () ->
  let channel = if path = "-" then stdin else open_in_bin path in
  Fun.protect ~finally:(fun () -> close_in channel) @@ fun () ->
  let check_next (count, status) json =
    let place = Printf.sprintf "%s, witness %d" path (count + 1) in
    (count + 1, max status (reporting place (fun () -> answer json)))
  in
  match Seq.fold_left check_next (0, 0) (Yojson.Safe.seq_from_channel channel) with
  | 0, _ -> failwith "holds no witness"
  | _, status -> status

let () =
  match List.tl (Array.to_list Sys.argv) with
  | [] ->
      prerr_string usage;
      exit 2
  | [ ("-h" | "--help") ] -> print_string usage
  | [ "--tables" ] -> Query.print_tables ()
  | paths -> exit (List.fold_left (fun status path -> max status (check_file path)) 0 paths)
