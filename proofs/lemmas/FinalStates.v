(** A path ends in the final state of its execution. *)

From TSO Require Import Discipline MachineToAxioms Erasure.

Lemma final_state_extends E X X' claims :
  valid_execution E X → valid_execution E X' → extends X' X →
  final_state E X claims → final_state E X' claims.
Proof.
  intros valid valid' [more _ same] final l v [(ew & [write last] & ?)|?]%final;
    [left | right; now rewrite same].
  exists ew. do 2 (split; trivial). intros other write'. destruct l as [|a]; [now apply last|].
  assert (∀ e, writes_to E (Location_mem a) e → mem_writes E e) as stored.
  { intros e [is_write at_a]. apply (written_to_memory is_write). unfold is_mem. now rewrite at_a. }
  intros edge. destruct (mo_linear_order E X valid ew (stored _ write) other (stored _ write'))
    as [|[|back%more]]; auto.
  now destruct (order_asymmetric (mo_partial_order E X' valid') edge).
Qed.

Lemma erasure_leads ls : ∀ annotated s last, erases_to annotated s →
  leads_to event_step annotated ls last →
  ∃ s', leads_to step s (map erase_label ls) s' ∧ erases_to last s'.
Proof.
  intros annotated s last erased leads. revert s erased.
  induction leads as [annotated|annotated l next rest last taken _ IH]; intros s erased.
  - eauto using leads_nil.
  - destruct (erasure_forward _ _ _ _ erased taken) as (s1 & ? & (s' & ? & ?)%IH).
    simpl. eauto using leads_cons.
Qed.

Section FinalStates.
  Variables (E : event_structure) (P : path).
  Hypotheses (WF : well_formed E) (EP : okEpath P E) (MP : okMpath P).
  Let D := machine_is_disciplined E P EP MP.
  Notation ending := (length (labels P)).

  Lemma before_the_end {t l} : at_time P t l → t < ending.
  Proof. intros label. apply nth_error_Some. now rewrite label. Qed.

  Lemma last_state :
    ∃ s, leads_to event_step (event_start (initial P)) (labels P) s ∧ state_at P ending s.
  Proof.
    enough (∀ s rest, trace event_step s rest → ∀ t, remains P t rest → state_at P t s →
      ∃ last, leads_to event_step s rest last ∧ state_at P (t + length rest) last) as general.
    { now apply (general _ _ (machine_runs P MP) 0); [|apply state_start]. }
    induction 1 as [s|s l s' rest taken _ IH]; intros t suffix state; simpl.
    - rewrite Nat.add_0_r. eauto using leads_nil.
    - apply remains_cons in suffix as [label suffix]. rewrite Nat.add_succ_r.
      destruct (IH _ suffix) as (last & ? & ?); eauto using leads_cons, state_step, occurs_once.
  Qed.

  Variable s : event_state.
  Hypothesis state : state_at P ending s.

  Lemma ends_drained p : buffer s p = [].
  Proof.
    pose proof (in_buffer P _ s (buffers_now P _ s state) p) as content.
    destruct (buffer s p) as [|ew b]; trivial.
    destruct (proj1 (content ew)) as (_ & write & (j & _ & issue) & unflushed); [now left|].
    destruct (progress P MP j ew issue write) as (k & _ & flush).
    now destruct (unflushed k (before_the_end flush)).
  Qed.

  Lemma ends_unlocked : lock s = None.
  Proof.
    destruct (lock s) as [p|] eqn:held; trivial.
    apply (lock_taken P _ s (lock_now P _ s state)) in held as (k & i & _ & label & _ & open).
    pose proof (only_locked_bracketed P E EP k i (or_introl label)) as is_locked.
    destruct (locked_bracketed P E EP i is_locked) as (first & last & bracket).
    destruct (locked_set WF is_locked) as (_ & m & _ & [[t issue]%(event_occurs EP) _] & <- & _).
    pose proof (proj2 (encloses _ _ _ _ bracket t m issue eq_refl) eq_refl).
    pose proof (proj2 (closes _ _ _ _ bracket last) eq_refl) as unlock.
    apply (opens _ _ _ _ bracket) in label. pose proof (before_the_end unlock).
    destruct (open last); [lia | trivial].
  Qed.

  Lemma ends_holding l v : final_value E (path_to_X P) l v → option_map fst (cell s l) = Some v.
  Proof.
    assert (∀ ew, writes E ew → ∃ k, k < ending ∧ commits P k ew) as committed.
    { intros ew write. enough (∃ k, commits P k ew) as (k & commit).
      { exists k. split; trivial. now destruct commit as (? & ?%before_the_end & _). }
      setoid_rewrite (commits_cases EP D). destruct (is_mem ew) eqn:mem.
      - destruct (write_flushes EP D (written_to_memory write mem)). eauto.
      - destruct (event_occurs EP (proj1 write)). eauto. }
    destruct (cells_now P _ s state l) as [(k & ew & v' & _ & commit & act & -> & last)|[-> none]].
    - pose proof (proj1 (commits_cases EP D _ _) commit) as [write label].
      pose proof (access_loc act) as at_l.
      intros [(final & [[write' at_l'] newest] & value)|[nothing _]]; [|now destruct (nothing ew)].
      enough (final = ew) as -> by now rewrite <- value, (access_value act).
      destruct (committed final write') as (j & bound & commit').
      pose proof (last j final bound commit' at_l').
      destruct (Nat.eq_dec j k) as [->|].
      { destruct commit as (? & at_k & ?), commit' as (? & at_k' & ?).
        pose proof (one_label P at_k at_k'). congruence. }
      apply newest; [now split|]. apply (commits_cases EP D) in commit' as [_ label'].
      unfold is_mem in label, label'. rewrite at_l in label. rewrite at_l' in label'.
      destruct l; simpl.
      + apply (issued_po WF EP label' label); [lia | apply write' | | congruence].
        now rewrite <- (register_owner WF (proj1 write) at_l),
          <- (register_owner WF (proj1 write') at_l').
      + apply (flushed_in_order label' label). lia.
    - intros [(ew & [[(k & ? & ?)%committed ?] _] & _)|[_ value]]; [now destruct (none k ew)|].
      unfold untouched. simpl in value. now rewrite value.
  Qed.
End FinalStates.

Lemma path_ends_in E P claims : well_formed E → okEpath P E → okMpath P →
  final_state E (path_to_X P) claims →
  ∃ s, leads_to step (start (initial P)) (map erase_label (labels P)) s ∧ rests_in s claims.
Proof.
  intros WF EP MP final. destruct (last_state E P EP MP) as (last & leads & state).
  destruct (erasure_leads _ _ _ _ (erases_start _) leads)
    as (s & ? & [same_regs same_memory buffers same_lock]).
  exists s. split; trivial. split.
  - intros p. specialize (buffers p). rewrite (ends_drained P MP last state) in buffers.
    now inversion buffers.
  - rewrite same_lock. eapply ends_unlocked; eassumption.
  - intros l v value%final. eapply ends_holding in value; try eassumption.
    destruct l; [now rewrite same_regs | now rewrite same_memory].
Qed.
