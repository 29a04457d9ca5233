(** What is proved. The statements use only the definitions of [model/] and [checker/]. *)

From TSO Require Export Paths Checker Search Ex86Checker DeadEnds Races.
From TSO Require CheckerCorrect Erasure Linearise MachineToAxioms Replay Schedule FinalStates.
From TSO Require SearchCorrect Queues Ex86CheckerCorrect DeadEndsCorrect Vendors Paper Triangles.

(** * x86-TSO *)

(** Theorem 1. The annotation-erasure of the event-machine is exactly the machine: the two start
    in related states, and each matches every step of the other. *)
Theorem theorem_1 :
  (∀ initial, erases_to (event_start initial) (start initial)) ∧
  ∀ annotated s, erases_to annotated s →
    (∀ l annotated', event_step annotated l annotated' →
       ∃ s', step s (erase_label l) s' ∧ erases_to annotated' s') ∧
    (∀ l s', step s l s' →
       ∃ l' annotated', erase_label l' = l ∧ event_step annotated l' annotated' ∧
                        erases_to annotated' s').
Proof.
  split; [exact Erasure.erases_start|].
  split; intros; [eapply Erasure.erasure_forward | eapply Erasure.erasure_backward]; eassumption.
Qed.

(** So they have the same traces. *)
Theorem theorem_1_traces : ∀ initial ls,
  trace step (start initial) ls ↔
  ∃ ls', trace event_step (event_start initial) ls' ∧ map erase_label ls' = ls.
Proof. intros. apply Erasure.erasure_traces, Erasure.erases_start. Qed.

(** Theorem 2. It makes no difference whether the memory order must be linear. *)
Theorem theorem_2 : ∀ E X,
  (linear_valid_execution E X → valid_execution E X) ∧
  (valid_execution E X → ∃ X', extends X' X ∧ linear_valid_execution E X').
Proof. split; [now intros [] | apply Linearise.linearisation]. Qed.

(** Theorem 3. Every path of the machine gives a valid execution, and indeed a linear one. *)
Theorem theorem_3 : ∀ E P,
  well_formed E → okEpath P E → okMpath P → linear_valid_execution E (path_to_X P).
Proof. exact MachineToAxioms.machine_to_axioms. Qed.

(** Theorem 4. Every valid execution has a path of the machine whose memory reads and flushes
    respect its memory order. The path also has its reads-from map and its initial state. *)
Theorem theorem_4 : ∀ E X,
  well_formed E → valid_execution E X → ∃ P, okEpath P E ∧ okMpath P ∧ extends (path_to_X P) X.
Proof.
  intros E X WF (X' & [more same_rf same_initial] & valid & linear)%theorem_2.
  destruct (Schedule.schedule_exists E X' WF valid linear) as [P scheduled]. exists P.
  split; [apply scheduled|]. split; [now apply (Replay.schedule_runs E X')|].
  destruct (Replay.path_extends E X' P valid scheduled) as [more' same_rf' same_initial'].
  split; [auto | intros; now rewrite same_rf' | congruence].
Qed.

(** The checker's two halves are sound and complete. *)
Theorem check_well_formed_correct : ∀ E X, check_well_formed (prepare E X) = [] ↔ well_formed E.
Proof. exact CheckerCorrect.check_well_formed_correct. Qed.

Theorem check_valid_execution_correct : ∀ E X,
  check_valid_execution (prepare E X) = [] ↔ valid_execution E X.
Proof. exact CheckerCorrect.check_valid_execution_correct. Qed.

(** So is the function that is extracted. *)
Theorem check_correct : ∀ E X claims,
  check E X claims = [] ↔ well_formed E ∧ valid_execution E X ∧ final_state E X claims.
Proof. exact CheckerCorrect.check_correct. Qed.

(** Whatever the checker accepts, the machine can do, and it ends in the claimed state. *)
Theorem accepted_has_path : ∀ E X claims, check E X claims = [] →
  ∃ P s, okEpath P E ∧ okMpath P ∧ extends (path_to_X P) X ∧
         leads_to step (start (initial P)) (map erase_label (labels P)) s ∧ rests_in s claims.
Proof.
  intros E X claims (WF & valid & final)%check_correct.
  destruct (theorem_4 E X WF valid) as (P & EP & MP & extension).
  destruct (FinalStates.path_ends_in E P claims WF EP MP) as [s ?]; [|now exists P, s].
  apply (FinalStates.final_state_extends E X); trivial. now apply theorem_3.
Qed.

(** What the search finds is a valid execution with the given initial and final states. *)
Theorem search_sound : ∀ E initial claims X, search E initial claims = Some X →
  initial_state X = initial ∧ well_formed E ∧ valid_execution E X ∧ final_state E X claims.
Proof. exact SearchCorrect.search_sound. Qed.

(** It finds one whenever there is one. So if it finds none, the state is forbidden. *)
Theorem search_complete : ∀ E X claims,
  well_formed E → valid_execution E X → final_state E X claims →
  ∃ X', search E (initial_state X) claims = Some X' ∧
        initial_state X' = initial_state X ∧ valid_execution E X' ∧ final_state E X' claims.
Proof.
  intros E X claims WF valid final.
  pose proof (SearchCorrect.search_complete E X claims WF valid final).
  destruct (search E _ claims) as [X'|] eqn:found; [|easy]. exists X'.
  now apply search_sound in found.
Qed.

(** * Ex86 and PEx86 *)

(** An execution is consistent just when the machine has a run with it. *)
Theorem ex86_machine_iff_axioms : ∀ sys G X, coherent_table (ordering sys) → in_program_order G →
  (consistent sys G X ↔ has_run sys G X).
Proof. intros. symmetry. now apply Buffers.machine_iff_axioms. Qed.

Theorem intel_is_coherent : coherent_table intel.
Proof. apply Vendors.tables_coherent. simpl. auto. Qed.

Theorem amd_is_coherent : coherent_table amd.
Proof. apply Vendors.tables_coherent. simpl. auto. Qed.

Theorem variants_are_coherent : coherent_table sequential ∧ coherent_table no_forwarding.
Proof. split; apply Vendors.tables_coherent; simpl; auto. Qed.

(** Under Intel's table the machine buffers stores, SFENCE and flushes, and nothing else. *)
Theorem intel_buffers : ∀ sys e, ordering sys = intel →
  waits sys e = match kind e with
                | Store | Stream | Fence Sfence | Clflush | Clflushopt => true
                | Load | Update | Fence Mfence | Fence Lfence => false
                end.
Proof. exact Vendors.intel_waits. Qed.

(** The machine and the axioms leave the same memories after a crash. *)
Theorem pex86_machine_iff_axioms : ∀ sys G m, persistent_table (ordering sys) → in_program_order G →
  (machine_leaves sys G m ↔ axioms_leave sys G m).
Proof. intros. now rewrite Queues.machine_leaves_iff, Cuts.axioms_leave_iff. Qed.

Theorem intel_is_persistent : persistent_table intel.
Proof. exact Vendors.intel_persistent. Qed.

(** On write-back memory without non-temporal stores, the consistent executions of Ex86 are the
    valid executions of x86-TSO. *)
Theorem ex86_is_tso_on_write_back : ∀ sys G, in_program_order G → write_back sys G →
  well_formed (structure_of G) ∧
  (∀ X, consistent sys G X →
     ∃ Y, starts_as sys (initial_state Y) ∧ valid_execution (structure_of G) Y ∧
          same_execution G X Y) ∧
  (∀ Y, starts_as sys (initial_state Y) → valid_execution (structure_of G) Y →
     ∃ X, consistent sys G X ∧ same_execution G X Y).
Proof.
  intros sys G ordered cacheable. split; [now apply Structures.structure_well_formed|]. split.
  - intros X [t times]%(TsoTimes.tso_of_consistent sys G ordered cacheable X intel_is_coherent).
    exists (Paper.witness_of sys G t X). split; [easy|].
    split; [now apply Paper.witness_valid | now apply Paper.witness_same].
  - intros Y starts (t & X & ? & ? & _)%(Paper.times_of_valid sys G ordered Y starts).
    eauto using TsoTimes.consistent_of_tso.
Qed.

Theorem in_program_order_correct : ∀ G, in_program_orderb G = true ↔ in_program_order G.
Proof. exact Ex86CheckerCorrect.in_program_orderb_true. Qed.

(** What a question needs of the table. *)
Definition suits (when : moment) :=
  match when with AtEnd => coherent_table | AfterCrash => persistent_table end.

(** An outcome is possible just when some schedule passes the extracted checker. *)
Theorem check_schedule_correct : ∀ sys G when claims,
  suits when (ordering sys) → in_program_order G →
  (possible sys G when claims ↔ ∃ D, check_schedule sys G when claims D = true).
Proof.
  intros sys G [] claims ? ?;
    [now apply Ex86CheckerCorrect.possible_at_end
      | now apply Ex86CheckerCorrect.possible_after_crash].
Qed.

(** And just when the search finds one. *)
Theorem search_schedule_correct : ∀ sys G when claims,
  suits when (ordering sys) → in_program_order G →
  (possible sys G when claims ↔ search_schedule sys G when claims ≠ None).
Proof.
  intros. rewrite check_schedule_correct by trivial. split.
  - intros [D ?]. now apply Ex86CheckerCorrect.search_schedule_complete with D.
  - destruct (search_schedule sys G when claims) as [D|] eqn:found; [|easy].
    exists D. now apply Ex86CheckerCorrect.search_schedule_sound.
Qed.

(** The search that is extracted finds the same, sooner. *)
Theorem quick_search_agrees : ∀ sys claims G when,
  quick_search_schedule sys claims G when = search_schedule sys G when claims.
Proof. exact DeadEndsCorrect.quick_search_agrees. Qed.

(** * Races *)

(** If no sequentially consistent run of the threads has a triangular race, then every path of the
    x86-TSO machine is memory equivalent to a sequentially consistent run. [G] is whatever the
    threads do on that path, so it is enough that their program has no such race. *)
Theorem triangular_race_free_is_sc : ∀ sys G P, in_program_order G → ¬ triangular_race sys G →
  starts_as sys (initial P) → okEpath P (structure_of G) → okMpath P →
  ∃ run, sc_run sys G run ∧ memory_equivalent G run (path_to_X P).
Proof.
  intros sys G P ordered race_free starts EP MP.
  destruct (theorem_3 _ P (Structures.structure_well_formed ordered) EP MP) as [valid _].
  destruct (Paper.times_of_valid sys G ordered (path_to_X P) starts valid) as (t & X & ? & ? & ?).
  now apply (Triangles.sc_of_times sys G t X).
Qed.

Theorem data_race_free_is_sc : ∀ sys G P, in_program_order G → ¬ data_race sys G →
  starts_as sys (initial P) → okEpath P (structure_of G) → okMpath P →
  ∃ run, sc_run sys G run ∧ memory_equivalent G run (path_to_X P).
Proof.
  intros sys G P ordered race_free. apply triangular_race_free_is_sc; trivial.
  intros (steps & own & past & r & w & race & _). apply race_free.
  now exists (steps ++ own :: past), r, w.
Qed.
