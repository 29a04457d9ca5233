(** What is proved. The statements use only the definitions of [model/] and [checker/]. *)

From TSO Require Export Paths Checker.
From TSO Require CheckerCorrect Erasure Linearise MachineToAxioms Replay Schedule.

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

(** Whatever the checker accepts, the machine can do. *)
Theorem accepted_has_path : ∀ E X claims,
  check E X claims = [] → ∃ P, okEpath P E ∧ okMpath P ∧ extends (path_to_X P) X.
Proof. intros E X claims (WF & valid & _)%check_correct. now apply theorem_4. Qed.
